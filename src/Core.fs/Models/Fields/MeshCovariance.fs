namespace Calib.Core

open System

/// The covariance of the field of `Spde`, without its precision's inverse.
///
/// At the knots it is K^-1 C K^-1, which is minus the derivative of K^-1 by kappa^2. And for i <= k, the entry of K^-1
/// is rising[i] falling[k] / W, where those two solve K x = 0 from either end, and W is their Wronskian. They are
/// found with their derivatives by sums of positive terms, which stay exact when kappa h is tiny.
[<RequireQualifiedAccess>]
module internal MeshCovariance =
    /// A grid over the hyperparameters comes back to fewer lengths than this.
    [<Literal>]
    let private RecentLengths = 127

    /// A solution that has grown past this is scaled back to 1.
    [<Literal>]
    let private Largest = 1e60

    /// A mesh as it is met from one end: each knot's lumped mass, and its distance to the next.
    [<NoEquality; NoComparison>]
    type private Walk = { Masses: float[]; Widths: float[] }

    /// One solution, from its own end.
    [<NoEquality; NoComparison>]
    type private Solution =
        {
            /// At each knot the value, and then its derivative by kappa^2.
            Values: float[]
            /// The logarithm of what each knot's were divided by. Empty where that is 1 throughout.
            Scales: float[]
            /// The slope beyond the last knot, with its derivative.
            Slope: float
            SlopeChange: float
        }

    let private walkOf (knots: float[]) : Walk =
        let last = knots.Length - 1
        { Masses = Array.init knots.Length (fun i -> 0.5 * abs (knots[min last (i + 1)] - knots[max 0 (i - 1)]))
          Widths = Array.init knots.Length (fun i -> abs (knots[min last (i + 1)] - knots[i])) }

    let private solve (walk: Walk) (kappa: float) : Solution =
        let inline fma (a: float) (b: float) (c: float) = Double.MultiplyAddEstimate(a, b, c)
        let masses = walk.Masses
        let values = GC.AllocateUninitializedArray<float>(2 * masses.Length)
        let mutable scales = Array.empty<float>
        let mutable value = 1.0
        let mutable change = 0.0
        let mutable slope = kappa
        let mutable slopeChange = 0.5 / kappa
        let mutable next = 0
        while next < masses.Length do
            // This loop calls nothing, so its numbers stay in registers.
            while next < masses.Length && not (value > Largest) do
                let excess = kappa * kappa * masses[next]
                values[2 * next] <- value
                values[2 * next + 1] <- change
                slopeChange <- fma excess change (fma masses[next] value slopeChange)
                slope <- fma excess value slope
                change <- fma walk.Widths[next] slopeChange change
                value <- fma walk.Widths[next] slope value
                next <- next + 1
            if next < masses.Length then
                if scales.Length = 0 then
                    scales <- Array.zeroCreate masses.Length
                scales[next] <- log value
                change <- change / value
                slope <- slope / value
                slopeChange <- slopeChange / value
                value <- 1.0
        for i in 1 .. scales.Length - 1 do
            scales[i] <- scales[i] + scales[i - 1]
        { Values = values; Scales = scales; Slope = slope; SlopeChange = slopeChange }

    /// The entries of K^-1 C K^-1 at one length.
    [<Sealed>]
    type private Entries(forwards: Walk, backwards: Walk, length: float) =
        let kappa = Spde.kappaOf length
        let last = forwards.Masses.Length - 1
        let rising = solve forwards kappa
        let falling = solve backwards kappa
        let inverse = 1.0 / (rising.Slope + kappa * rising.Values[2 * last])

        let growth =
            inverse
            * (rising.SlopeChange + kappa * rising.Values[2 * last + 1] + 0.5 / kappa * rising.Values[2 * last])

        member _.Length: float = length

        member _.At(a: int, b: int) : float =
            let i = min a b
            let k = last - max a b
            let left, right = rising.Values[2 * i], falling.Values[2 * k]
            let plain =
                inverse * (right * (growth * left - rising.Values[2 * i + 1]) - left * falling.Values[2 * k + 1])
            let fromRising = if rising.Scales.Length = 0 then 0.0 else rising.Scales[i] - rising.Scales[last]
            let scale = fromRising + (if falling.Scales.Length = 0 then 0.0 else falling.Scales[k])
            if scale = 0.0 then plain else plain * exp scale

    let private ofEntries (knots: float[]) (entries: Entries) (scale: float) : Covariance =
        let pair (left: Basis) (i: int) (right: Basis) (j: int) =
            let mutable sum = 0.0
            for a in 0..1 do
                for b in 0..1 do
                    let weight = left.Weights[4 * i + a] * right.Weights[4 * j + b]
                    if weight <> 0.0 then
                        sum <- sum + weight * entries.At(left.First[i] + a, right.First[j] + b)
            scale * sum
        { Between =
            fun workspace left right ->
                let symmetric = obj.ReferenceEquals(left, right)
                let rows = Mesh.interpolation 2 knots left[0]
                let columns = if symmetric then rows else Mesh.interpolation 2 knots right[0]
                let matrix = workspace.Matrix(left[0].Length, right[0].Length)
                for i in 0 .. matrix.Rows - 1 do
                    for j in (if symmetric then i else 0) .. matrix.Columns - 1 do
                        matrix[i, j] <- pair rows i columns j
                if symmetric then
                    Matrix.mirrorUpper matrix
                matrix
          Variances =
            fun points ->
                let basis = Mesh.interpolation 2 knots points[0]
                Array.init points[0].Length (fun i -> pair basis i basis i) }

    /// The covariance of the piecewise linear field with an sd and a length, at points inside the mesh. The solutions
    /// depend on the length alone and can be most of an evaluation, so those of recent lengths are kept.
    let create (knots: float[]) : float -> float -> Covariance =
        let forwards, backwards = walkOf knots, walkOf (Array.rev knots)
        let recent: Entries option[] = Array.create RecentLengths None
        let entriesAt (length: float) =
            let slot = abs (hash length % RecentLengths)
            match recent[slot] with
            | Some known when known.Length = length -> known
            | _ ->
                let entries = Entries(forwards, backwards, length)
                recent[slot] <- Some entries
                entries
        fun sd length -> ofEntries knots (entriesAt length) (Spde.drive (Spde.kappaOf length) sd)
