namespace Calib.Core

open System
open System.Globalization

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
        | KernelShape.FreePower -> "power-exponential"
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

    /// Whether it has been made `separable`.
    let isSeparable (kernel: Kernel) : bool = kernel.Separable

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
        | [| "power-exponential" |] -> Ok(ofShape KernelShape.FreePower)
        | [| "power-exponential"; word |] -> within 0.1 2.0 word KernelShape.PowerExponential
        | _ ->
            Error(
                "There is no kernel '"
                + text
                + "'. Use exponential, matern32, matern52, matern(NU), gaussian, power-exponential or auto."
            )

    /// The power exponential, with a power that a fit infers.
    let internal freePower: Kernel = ofShape KernelShape.FreePower

    let internal hasFreePower (kernel: Kernel) : bool = kernel.Shape.IsFreePower

    let internal withPower (power: float) (kernel: Kernel) : Kernel =
        { kernel with Shape = KernelShape.PowerExponential power }

    let internal isDifferentiable (kernel: Kernel) : bool =
        match kernel.Shape with
        | KernelShape.Matern smoothness -> smoothness > 1.0
        | KernelShape.Gaussian -> true
        | KernelShape.PowerExponential power -> power = 2.0
        | KernelShape.FreePower -> false

    let internal correlator (kernel: Kernel) (lengths: float[]) (points: float[][]) : Correlator =
        let powers =
            match kernel.Shape with
            | KernelShape.PowerExponential power when kernel.Separable -> Array.create lengths.Length power
            | _ -> [||]
        Correlator(kernel.Shape, kernel.Separable, lengths, powers, points, LogGaps.none)

    /// The correlations between two sets of points, each given as one array for each input.
    let internal matrix
        (workspace: Workspace)
        (kernel: Kernel)
        (lengths: float[])
        (left: float[][])
        (right: float[][])
        : Matrix =
        let result = workspace.Matrix(left[0].Length, right[0].Length)
        let rows = correlator kernel lengths right
        for i in 0 .. result.Rows - 1 do
            rows.Row(left, i, 0, result.Columns, result.Data, i * result.Stride)
        result

    /// The correlation between two points, with one length for each input.
    let correlation (kernel: Kernel) (lengths: float[]) (a: float[]) (b: float[]) : float =
        if lengths.Length = 0 || a.Length <> lengths.Length || b.Length <> lengths.Length then
            invalidArg (nameof lengths) "The two points and the lengths must have one entry for each input."
        if hasFreePower kernel then
            invalidArg (nameof kernel) "The kernel needs its power, as in power-exponential(1.9)."
        (matrix Workspace.Lasting kernel lengths (Array.map Array.singleton a) (Array.map Array.singleton b))[0, 0]

    /// The correlation of each row of `left` with each row of `right`, where a row is a point. Each input has a
    /// length above 0, and an infinite one switches it off.
    let correlations
        (kernel: Kernel)
        (lengths: float[])
        (left: float[][])
        (right: float[][])
        : Result<float[][], string> =
        let isPoint (row: float[]) = row.Length = lengths.Length && Vector.allFinite row
        let byInput (rows: float[][]) = Array.init lengths.Length (Points.row rows)
        if lengths.Length = 0 || not (Array.forall (fun length -> length > 0.0) lengths) then
            Error "Give a length above 0 for each input."
        elif not (Array.forall isPoint left && Array.forall isPoint right) then
            Error "Each point needs one finite value for each length."
        elif hasFreePower kernel then
            Error "The kernel needs its power, as in power-exponential(1.9)."
        else
            let found = matrix Workspace.Lasting kernel lengths (byInput left) (byInput right)
            Ok(Array.init left.Length (fun i -> found.Row(i).ToArray()))
