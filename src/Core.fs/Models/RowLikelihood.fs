namespace Calib.Core

open System
open System.Numerics
open MathNet.Numerics

/// The log likelihood of one row whose true value is normal, as a function of that normal's mean.
[<Struct; NoEquality; NoComparison>]
type internal Tilt =
    {
        LogLikelihood: float
        Slope: float
        /// Minus the second derivative. It is negative far out in a heavy tail.
        Curvature: float
    }

/// A `Tilt` in each lane of a vector.
[<Struct; NoEquality; NoComparison>]
type internal Tilts = { LogLikelihoods: Vector<float>; Slopes: Vector<float>; Curvatures: Vector<float> }

/// Normal or Student's noise, censored or not. Student's t is a normal whose variance is divided by a gamma number,
/// which the trapezoid rule integrates out along its logarithm, from large to small.
[<Sealed>]
type internal RowLikelihood(freedom: float) =
    /// Beyond this, Student's t cannot be told from a normal.
    static let mostFreedom = 1e6
    /// The rule leaves out what is this far below the peak, in log density.
    static let depth = 12.0
    /// It reaches residuals of e^15 scales, or as far as this many nodes go.
    static let deepest = -30.0
    static let mostNodes = 512

    let isNormal = not (freedom < mostFreedom)
    let half = 0.5 * freedom
    /// The sd of the gamma number's logarithm.
    let width = sqrt (2.0 / (freedom + 1.0))
    let spacing = min 0.7 (1.2 * width)
    let top = log (1.0 + depth / half + sqrt (2.0 * depth / half))
    /// How far below its peak the integrand still counts.
    let tail = depth / (half + 0.5) + 4.5 * width
    let count = if isNormal then 0 else min mostNodes (Product.padded (int ((top - deepest) / spacing)))
    let inflations = Array.init count (fun k -> exp (float k * spacing - top))

    let logWeights =
        let constant = if isNormal then 0.0 else half * log half - SpecialFunctions.GammaLn half + log spacing
        inflations |> Array.map (fun inflation -> constant - half * (log inflation + 1.0 / inflation))

    let logPeak =
        if isNormal then
            0.0
        else
            SpecialFunctions.GammaLn(half + 0.5) - SpecialFunctions.GammaLn half - 0.5 * log (freedom * Math.PI)

    let nodesFor (residual: float) (scale: float) : int =
        let peak = -log(1.0 + residual * residual / (freedom * scale))
        Product.padded (int (min (float count) (ceil ((top - peak + tail) / spacing))))

    let student (residual: float) (scale: float) : Tilt =
        let spread = freedom * scale + residual * residual
        { LogLikelihood = logPeak - 0.5 * log scale - (half + 0.5) * log (spread / (freedom * scale))
          Slope = (freedom + 1.0) * residual / spread
          Curvature = (freedom + 1.0) * (freedom * scale - residual * residual) / (spread * spread) }

    let studentPlusNormal (residual: float) (variance: float) (scale: float) : Tilt =
        let shift = (student residual (scale + variance)).LogLikelihood + 0.5 * log (scale + variance)
        let mutable mass = Vector<float>.Zero
        let mutable first = mass
        let mutable second = mass
        let mutable at = 0
        let until = nodesFor residual scale
        while at < until do
            let precision = Vector<float>.One / (Simd.splat variance + Simd.splat scale * Simd.load inflations at)
            let exponent =
                Simd.load logWeights at - Simd.splat (0.5 * residual * residual) * precision - Simd.splat shift
            let term =
                Simd.exp (Vector.ClampNative(exponent, Simd.splat -600.0, Simd.splat 600.0))
                * Vector.SquareRoot precision
            mass <- mass + term
            first <- first + term * precision
            second <- second + term * precision * precision
            at <- at + Vector<float>.Count
        let total = Vector.Sum mass
        let precision = Vector.Sum first / total
        { LogLikelihood = log total + shift - 0.5 * Gauss.LogTwoPi
          Slope = residual * precision
          Curvature = precision - residual * residual * (Vector.Sum second / total - precision * precision) }

    let tailFactor = exp tail

    /// As `studentPlusNormal`, with a row in each lane and the nodes in turn.
    let studentsPlusNormals (residual: Vector<float>) (variance: Vector<float>) (scale: Vector<float>) : Tilts =
        let one, square = Vector<float>.One, residual * residual
        let shift = Simd.splat logPeak - Vector.Log(one + square / ((scale + variance) * freedom)) * (half + 0.5)
        let widest = (one + square / (scale * freedom)) * tailFactor
        let mutable mass = Vector<float>.Zero
        let mutable first = mass
        let mutable second = mass
        let mutable at = 0
        while at < count && Vector.LessThanAny(Simd.splat inflations[at], widest) do
            let precision = one / (variance + scale * inflations[at])
            let exponent = Simd.splat logWeights[at] - square * 0.5 * precision - shift
            let term =
                Simd.exp (Vector.ClampNative(exponent, Simd.splat -600.0, Simd.splat 600.0))
                * Vector.SquareRoot precision
            mass <- mass + term
            first <- first + term * precision
            second <- second + term * precision * precision
            at <- at + 1
        let precision = first / mass
        { LogLikelihoods = Vector.Log mass + shift - Simd.splat (0.5 * Gauss.LogTwoPi)
          Slopes = residual * precision
          Curvatures = precision - square * (second / mass - precision * precision) }

    /// The probability of a value under the mean plus `gap`. Far out, Mills's ratio takes the place of the tail.
    let normalBelow (gap: float) (variance: float) : Tilt =
        let sd = sqrt variance
        let z = gap / sd
        let probability = Gauss.cdf z
        let hazard = if z > -30.0 then Gauss.density z / probability else -z - 1.0 / z
        { LogLikelihood = if z > -30.0 then log probability else -0.5 * (z * z + Gauss.LogTwoPi) - log hazard
          Slope = -hazard / sd
          Curvature = hazard * (hazard + z) / variance }

    let studentBelow (gap: float) (variance: float) (scale: float) : Tilt =
        let mutable mass = 1e-300
        let mutable slope = 0.0
        let mutable second = 0.0
        // A tail's probability falls off more slowly than its density, so it takes further nodes.
        for k in 0 .. min count (2 * nodesFor gap scale) - 1 do
            let one = normalBelow gap (variance + scale * inflations[k])
            let term = exp (logWeights[k] + one.LogLikelihood)
            mass <- mass + term
            slope <- slope + term * one.Slope
            second <- second + term * (one.Slope * one.Slope - one.Curvature)
        { LogLikelihood = log mass
          Slope = slope / mass
          Curvature = slope * slope / (mass * mass) - second / mass }

    let below (gap: float) (variance: float) (scale: float) : Tilt =
        if isNormal then normalBelow gap (variance + scale) else studentBelow gap variance scale

    /// `residual` is the recorded value less the true one's mean, `variance` the true one's, and `scale` the noise's
    /// variance or squared scale.
    member _.At(censoring: Censoring, residual: float, variance: float, scale: float) : Tilt =
        if censoring.IsBelow then
            below residual variance scale
        elif censoring.IsAbove then
            let mirrored = below -residual variance scale
            { mirrored with Slope = -mirrored.Slope }
        elif isNormal then
            let precision = 1.0 / (variance + scale)
            { LogLikelihood = 0.5 * (log precision - residual * residual * precision - Gauss.LogTwoPi)
              Slope = residual * precision
              Curvature = precision }
        elif variance = 0.0 then
            student residual scale
        else
            studentPlusNormal residual variance scale

    /// As `At`, in each of the first `lanes` lanes.
    member this.AtLanes
        (lanes: int, censoring: Censoring, residual: Vector<float>, variance: Vector<float>, scale: Vector<float>)
        : Tilts =
        if censoring.IsExact && isNormal then
            let precision = Vector<float>.One / (variance + scale)
            { LogLikelihoods =
                (Vector.Log precision - residual * residual * precision - Simd.splat Gauss.LogTwoPi) * 0.5
              Slopes = residual * precision
              Curvatures = precision }
        elif
            censoring.IsExact
            && lanes >= Vector<float>.Count
            && not (Vector.EqualsAll(variance, Vector<float>.Zero))
        then
            studentsPlusNormals residual variance scale
        else
            let mutable logs = Vector<float>.Zero
            let mutable slopes = logs
            let mutable curvatures = logs
            for lane in 0 .. min lanes Vector<float>.Count - 1 do
                let tilt = this.At(censoring, residual[lane], variance[lane], scale[lane])
                let here = Vector.Equals(Vector<float>.Indices, Simd.splat (float lane))
                logs <- Vector.ConditionalSelect(here, Simd.splat tilt.LogLikelihood, logs)
                slopes <- Vector.ConditionalSelect(here, Simd.splat tilt.Slope, slopes)
                curvatures <- Vector.ConditionalSelect(here, Simd.splat tilt.Curvature, curvatures)
            { LogLikelihoods = logs; Slopes = slopes; Curvatures = curvatures }

    /// The noise as a mixture of normals: each one's weight, and what it multiplies the variance by.
    member _.Components: (float * float)[] =
        if isNormal then
            [| 1.0, 1.0 |]
        else
            Array.zip (Statistics.weights logWeights) inflations
            |> Array.filter (fun (weight, _) -> weight > 1e-5)

    /// A draw of the noise, in units of its sd or scale.
    member this.Draw(generator: Generator) : float =
        if isNormal then
            generator.Normal()
        else
            // Bailey (1994).
            let radius = sqrt (freedom * (generator.Uniform() ** (-2.0 / freedom) - 1.0))
            radius * cos (2.0 * Math.PI * generator.Uniform())
