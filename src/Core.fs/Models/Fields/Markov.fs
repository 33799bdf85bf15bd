namespace Calib.Core

open System.Runtime.CompilerServices

/// The matrix [[A, B], [C, D]].
[<Struct; NoEquality; NoComparison>]
type internal Matrix2x2 =
    { A: float
      B: float
      C: float
      D: float }

    member inline x.Times(y: Matrix2x2) : Matrix2x2 =
        { A = x.A * y.A + x.B * y.C
          B = x.A * y.B + x.B * y.D
          C = x.C * y.A + x.D * y.C
          D = x.C * y.B + x.D * y.D }

    member inline x.Plus(y: Matrix2x2) : Matrix2x2 = { A = x.A + y.A; B = x.B + y.B; C = x.C + y.C; D = x.D + y.D }

    member inline x.Transposed: Matrix2x2 = { A = x.A; B = x.C; C = x.B; D = x.D }

/// A Matern 1/2 or 3/2 field along one input, as the exact solution of its stochastic differential equation.
/// The state (value, slope / rate) is Markov, so its precision is banded, and starting from the stationary
/// distribution leaves no boundary effect. Matern 1/2 has no slope: that entry stays zero.
[<Struct; NoEquality; NoComparison>]
type internal Markov = { Smooth: bool; Rate: float; Variance: float }

/// One step of the state: next = Move * state + noise of covariance Noise.
[<Struct; NoEquality; NoComparison>]
type internal MarkovStep = { Move: Matrix2x2; Noise: Matrix2x2 }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Markov =
    let supports (kernel: Kernel) : bool =
        match kernel.Shape with
        | KernelShape.Matern smoothness -> smoothness = 0.5 || smoothness = 1.5
        | _ -> false

    let create (kernel: Kernel) (sd: float) (length: float) : Markov =
        let smooth = Kernel.isDifferentiable kernel
        { Smooth = smooth
          Rate = (if smooth then sqrt 3.0 else 1.0) / length
          Variance = sd * sd }

    let inline stationary (field: Markov) : Matrix2x2 =
        { A = field.Variance; B = 0.0; C = 0.0; D = if field.Smooth then field.Variance else 0.0 }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let step (field: Markov) (distance: float) : MarkovStep =
        let u = System.Double.MinNative(field.Rate * distance, 150.0)
        let decay = exp -u
        let w = 2.0 * u
        let squared = decay * decay
        // 1 - exp(-w) (1 + w + w^2 / 2) cancels for short steps, where the rest of the series takes its place.
        let tail =
            if w < 0.1 then
                let high = 1.0 / 5040.0 + w * (1.0 / 40320.0 + w * (1.0 / 362880.0 + w / 3628800.0))
                squared
                * w
                * w
                * w
                * (1.0 / 6.0 + w * (1.0 / 24.0 + w * (1.0 / 120.0 + w * (1.0 / 720.0 + w * high))))
            else
                1.0 - squared * (1.0 + w + 0.5 * w * w)
        if field.Smooth then
            let cross = field.Variance * 0.5 * w * w * squared
            { Move = { A = decay * (1.0 + u); B = decay * u; C = -decay * u; D = decay * (1.0 - u) }
              Noise =
                { A = field.Variance * tail
                  B = cross
                  C = cross
                  D = field.Variance * (tail + 2.0 * w * squared) } }
        else
            { Move = { A = decay; B = 0.0; C = 0.0; D = 0.0 }
              Noise = { A = field.Variance * (tail + squared * (w + 0.5 * w * w)); B = 0.0; C = 0.0; D = 0.0 } }

    /// The state's covariance one step on.
    let inline advance (step: MarkovStep) (covariance: Matrix2x2) : Matrix2x2 =
        step.Move.Times(covariance).Times(step.Move.Transposed).Plus step.Noise

    /// The state's covariance once scale * value has been seen with that noise variance.
    let inline observe (scale: float) (noise: float) (p: Matrix2x2) : Matrix2x2 =
        let inverse = 1.0 / (scale * scale * p.A + noise)
        let cross = p.B * noise * inverse
        { A = p.A * noise * inverse
          B = cross
          C = cross
          D = System.Double.MaxNative(p.D - scale * scale * p.B * p.B * inverse, 0.0) }
