namespace Calib.Core

open System
open System.Globalization
open System.Numerics.Tensors
open System.Runtime.CompilerServices
open MathNet.Numerics

[<RequireQualifiedAccess>]
type internal KernelShape =
    | Matern of smoothness: float
    | Gaussian
    | PowerExponential of power: float

/// How a field's correlation falls with distance. A length l is the l of exp(-d/l),
/// (1 + sqrt 3 d/l) exp(-sqrt 3 d/l), exp(-d^2 / 2l^2) and exp(-(d/l)^power).
type Kernel =
    internal
        { Shape: KernelShape
          Separable: bool }

    /// The name that `Kernel.parse` reads back. It does not say whether the kernel is separable.
    override this.ToString() : string =
        match this.Shape with
        | KernelShape.Matern 0.5 -> "exponential"
        | KernelShape.Matern 1.5 -> "matern32"
        | KernelShape.Matern 2.5 -> "matern52"
        | KernelShape.Matern smoothness -> "matern(" + showExactly smoothness + ")"
        | KernelShape.Gaussian -> "gaussian"
        | KernelShape.PowerExponential power when Double.IsNaN power -> "power-exponential"
        | KernelShape.PowerExponential power -> "power-exponential(" + showExactly power + ")"

/// Makes and evaluates kernels. Over several inputs a kernel is of the scaled distance, unless made `separable`.
[<RequireQualifiedAccess>]
module Kernel =
    let private ofShape (shape: KernelShape) : Kernel = { Shape = shape; Separable = false }

    /// Matern 1/2: continuous but rough.
    let exponential: Kernel = ofShape (KernelShape.Matern 0.5)

    /// Matern 3/2: once differentiable.
    let matern32: Kernel = ofShape (KernelShape.Matern 1.5)

    /// Matern 5/2: twice differentiable.
    let matern52: Kernel = ofShape (KernelShape.Matern 2.5)

    /// The squared exponential: infinitely smooth.
    let gaussian: Kernel = ofShape KernelShape.Gaussian

    /// The product of one kernel for each input.
    let separable (kernel: Kernel) : Kernel = { kernel with Separable = true }

    /// Reads `exponential`, `matern32`, `matern52`, `matern(NU)`, `gaussian`, `power-exponential(POWER)`, or
    /// `power-exponential`, whose power a fit infers.
    let parse (text: string) : Result<Kernel, string> =
        let words =
            text
                .ToLowerInvariant()
                .Split([| '('; ')' |], StringSplitOptions.TrimEntries ||| StringSplitOptions.RemoveEmptyEntries)
        let within (least: float) (most: float) (word: string) (shape: float -> KernelShape) =
            match Double.TryParse(word, NumberStyles.Float, CultureInfo.InvariantCulture) with
            | true, value when value >= least && value <= most -> Ok(ofShape (shape value))
            | _ ->
                Error(
                    "The kernel '"
                    + text
                    + "' needs a number from "
                    + show least
                    + " to "
                    + show most
                    + " in its brackets."
                )
        match words with
        | [| "exponential" |] -> Ok exponential
        | [| "matern32" |] -> Ok matern32
        | [| "matern52" |] -> Ok matern52
        | [| "gaussian" |] -> Ok gaussian
        | [| "matern"; word |] -> within 0.1 30.0 word KernelShape.Matern
        | [| "power-exponential" |] -> Ok(ofShape (KernelShape.PowerExponential nan))
        | [| "power-exponential"; word |] -> within 0.1 2.0 word KernelShape.PowerExponential
        | _ ->
            Error(
                "There is no kernel '"
                + text
                + "'. Use exponential, matern32, matern52, matern(NU), gaussian, power-exponential or auto."
            )

    let internal hasFreePower (kernel: Kernel) : bool =
        match kernel.Shape with
        | KernelShape.PowerExponential power -> Double.IsNaN power
        | _ -> false

    let internal withPower (power: float) (kernel: Kernel) : Kernel =
        { kernel with Shape = KernelShape.PowerExponential power }

    let internal isDifferentiable (kernel: Kernel) : bool =
        match kernel.Shape with
        | KernelShape.Matern smoothness -> smoothness > 1.0
        | KernelShape.Gaussian -> true
        | KernelShape.PowerExponential power -> power = 2.0

    let private besselMatern (smoothness: float) (distance: float) : float =
        let x = sqrt (2.0 * smoothness) * distance
        if x < 1e-8 && (smoothness > 1.0 || x = 0.0) then
            1.0
        elif x > 600.0 then
            0.0
        else
            exp ((1.0 - smoothness) * log 2.0 - SpecialFunctions.GammaLn smoothness + smoothness * log x)
            * SpecialFunctions.BesselK(smoothness, x)

    /// Turns squared scaled distances into correlations. `spare` is scratch of the same length.
    /// Exponents are clamped first, since the vector exponential is very slow where it underflows.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let private correlate (shape: KernelShape) (values: Span<float>) (spare: Span<float>) : unit =
        match shape with
        | KernelShape.Matern smoothness when smoothness = 0.5 || smoothness = 1.5 || smoothness = 2.5 ->
            let linear, quadratic =
                (if smoothness > 1.0 then 1.0 else 0.0), (if smoothness > 2.0 then 1.0 / 3.0 else 0.0)
            for i in 0 .. values.Length - 1 do
                let x = Double.MinNative(sqrt (2.0 * smoothness * values[i]), 200.0)
                values[i] <- 1.0 + x * (linear + x * quadratic)
                spare[i] <- -x
            TensorPrimitives.Exp<float>(Span.op_Implicit spare, spare)
            TensorPrimitives.Multiply<float>(Span.op_Implicit values, Span<float>.op_Implicit spare, values)
        | KernelShape.Matern smoothness ->
            for i in 0 .. values.Length - 1 do
                values[i] <- besselMatern smoothness (sqrt values[i])
        | KernelShape.Gaussian ->
            for i in 0 .. values.Length - 1 do
                values[i] <- Double.MaxNative(-0.5 * values[i], -200.0)
            TensorPrimitives.Exp<float>(Span.op_Implicit values, values)
        | KernelShape.PowerExponential power ->
            for i in 0 .. values.Length - 1 do
                values[i] <- Double.MaxNative(-Math.Pow(values[i], 0.5 * power), -200.0)
            TensorPrimitives.Exp<float>(Span.op_Implicit values, values)

    /// The correlations between two sets of points, each given as one array for each input.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let internal matrix
        (workspace: Workspace)
        (kernel: Kernel)
        (lengths: float[])
        (left: float[][])
        (right: float[][])
        : Matrix =
        let rows, columns = left[0].Length, right[0].Length
        let result = workspace.Matrix(rows, columns)
        let block = max 1 (min rows (2048 / max 1 columns))
        use scratch = new Workspace(true)
        let values, spare = scratch.Buffer(block * columns), scratch.Buffer(block * columns)
        let factors = if kernel.Separable then lengths.Length else 1
        for top in 0..block .. rows - 1 do
            let count = min block (rows - top)
            for factor in 0 .. factors - 1 do
                Array.Clear(values, 0, count * columns)
                for input in factor .. (if kernel.Separable then factor else lengths.Length - 1) do
                    let others, inverse = right[input], 1.0 / lengths[input]
                    for i in 0 .. count - 1 do
                        let x = left[input][top + i]
                        let row = Span(values, i * columns, others.Length)
                        for j in 0 .. others.Length - 1 do
                            let distance = (x - others[j]) * inverse
                            row[j] <- row[j] + distance * distance
                correlate kernel.Shape (Span(values, 0, count * columns)) (Span(spare, 0, count * columns))
                for i in 0 .. count - 1 do
                    let source = ReadOnlySpan(values, i * columns, columns)
                    let target = result.Row(top + i)
                    if factor = 0 then
                        source.CopyTo target
                    else
                        TensorPrimitives.Multiply<float>(Span.op_Implicit target, source, target)
        result

    /// The correlation between two points, with one length for each input.
    let correlation (kernel: Kernel) (lengths: float[]) (a: float[]) (b: float[]) : float =
        if lengths.Length = 0 || a.Length <> lengths.Length || b.Length <> lengths.Length then
            invalidArg (nameof lengths) "The two points and the lengths must have one entry for each input."
        if hasFreePower kernel then
            invalidArg (nameof kernel) "The kernel needs its power, as in power-exponential(1.9)."
        (matrix Workspace.Lasting kernel lengths (Array.map Array.singleton a) (Array.map Array.singleton b))[0, 0]
