namespace Calib.Core

open System.Numerics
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

/// The same in each lane of a vector. The move is [[A, B], [-B, D]], and the noise is symmetric.
[<Struct; NoEquality; NoComparison>]
type internal MarkovSteps =
    { MoveA: Vector<float>
      MoveB: Vector<float>
      MoveD: Vector<float>
      NoiseA: Vector<float>
      NoiseB: Vector<float>
      NoiseD: Vector<float> }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Markov =
    /// After a step of this many rates' inverses, nothing of the state is left.
    [<Literal>]
    let Afresh = 150.0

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
        let u = System.Double.MinNative(field.Rate * distance, Afresh)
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

    /// `step` in each lane, over u = rate * distance.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let steps (smooth: bool) (variance: Vector<float>) (reach: Vector<float>) : MarkovSteps =
        let one = Vector<float>.One
        let zero = Vector<float>.Zero
        let u = Vector.MinNative(reach, Simd.splat Afresh)
        let decay = Vector.ConditionalSelect(Vector.LessThan(u, Simd.splat Afresh), Simd.exp -u, zero)
        let w = u + u
        let squared = decay * decay
        let half = w * w * 0.5
        let inline term (factorial: float) (higher: Vector<float>) = Simd.fma higher w (Simd.splat (1.0 / factorial))
        let series =
            Simd.splat (1.0 / 3628800.0)
            |> term 362880.0
            |> term 40320.0
            |> term 5040.0
            |> term 720.0
            |> term 120.0
            |> term 24.0
            |> term 6.0
        let tail =
            Vector.ConditionalSelect(
                Vector.LessThan(w, Simd.splat 0.1),
                squared * w * w * w * series,
                one - squared * (one + w + half)
            )
        if smooth then
            { MoveA = decay * (one + u)
              MoveB = decay * u
              MoveD = decay * (one - u)
              NoiseA = variance * tail
              NoiseB = variance * half * squared
              NoiseD = variance * Simd.fma (w + w) squared tail }
        else
            { MoveA = decay
              MoveB = zero
              MoveD = zero
              NoiseA = variance * Simd.fma squared (w + half) tail
              NoiseB = zero
              NoiseD = zero }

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
