/// The slow twins of the dense algebra and of kriging, on Math.NET.
module internal Core.Tests.Dense

open Calib.Core
open MathNet.Numerics.LinearAlgebra

let ofMatrix (matrix: Calib.Core.Matrix) : Matrix<float> =
    Matrix<float>.Build.Dense(matrix.Rows, matrix.Columns, fun i j -> matrix[i, j])

let vector (values: float[]) : Vector<float> = Vector<float>.Build.Dense values

/// The core's inline functions cannot be called from another assembly.
let init (rows: int) (columns: int) (entry: int -> int -> float) : Calib.Core.Matrix =
    let matrix = Calib.Core.Matrix(rows, columns)
    for i in 0 .. rows - 1 do
        for j in 0 .. columns - 1 do
            matrix[i, j] <- entry i j
    matrix

let random (generator: Generator) (rows: int) (columns: int) : Calib.Core.Matrix =
    init rows columns (fun _ _ -> generator.Normal())

let agrees (tolerance: float) (expected: Matrix<float>) (actual: Calib.Core.Matrix) (what: string) : unit =
    if not ((expected - ofMatrix actual).FrobeniusNorm() <= tolerance * (1.0 + expected.FrobeniusNorm())) then
        Expecto.Tests.failtestf "%s: off by %g" what ((expected - ofMatrix actual).FrobeniusNorm())

let points (generator: Generator) (inputs: int) (count: int) : float[][] =
    Array.init inputs (fun _ -> Array.init count (fun _ -> generator.Uniform()))

/// Every shape, of the scaled distance and as a product.
let kernels: Kernel[] =
    [| "exponential"
       "matern32"
       "matern52"
       "matern(3.5)"
       "matern(0.8)"
       "matern(4.2)"
       "gaussian"
       "power-exponential(1.4)" |]
    |> Array.map (Kernel.parse >> Result.defaultWith failwith)
    |> Array.collect (fun kernel -> [| kernel; Kernel.separable kernel |])

/// Noisy runs at `count` points of two or more inputs, with six replicates, and their responses.
let runs (generator: Generator) (inputs: int) (count: int) (responses: int) : float[][] * float[][] =
    let distinct = points generator inputs count
    let rows = Points.pick (Array.init (distinct[0].Length + 6) (fun i -> i % distinct[0].Length)) distinct
    rows,
    Array.init responses (fun c ->
        rows[0]
        |> Array.mapi (fun i x -> 5.0 + sin (float (c + 4) * x) + rows[1][i] + 0.2 * generator.Normal()))

/// Such runs, and a field for them.
let case
    ((kernel: Kernel, lengths: float[]), count: int, (sd: float, noise: float))
    (generator: Generator)
    (responses: int)
    : float[][] * float[][] * Field =
    let rows, values = runs generator lengths.Length count responses
    rows, values, { Kernel = kernel; Sd = sd; Lengths = lengths; Noise = noise; Jitter = 0.0 }

let prior (field: Field) (left: float[][]) (right: float[][]) : Matrix<float> =
    field.Sd
    * field.Sd
    * ofMatrix (Kernel.matrix Workspace.Lasting field.Kernel field.Lengths left right)

let private noisy (field: Field) (rows: float[][]) =
    prior field rows rows + field.Noise * field.Noise * Matrix<float>.Build.DenseIdentity rows[0].Length

/// Equations 2.9 and A.10b on all rows, without gathering replicates.
let logLikelihood (restricted: bool) (basis: TrendBasis) (field: Field) (rows: float[][]) (response: float[]) : float =
    let k, h, y = noisy field rows, ofMatrix (TrendBasis.matrix basis rows), vector response
    let precision = h.TransposeThisAndMultiply(k.Solve h)
    let residual = y - h * precision.Solve(h.TransposeThisAndMultiply(k.Solve y))
    let trend =
        if restricted then
            precision.Cholesky().DeterminantLn - float h.ColumnCount * Gauss.LogTwoPi
        else
            0.0
    -0.5
    * (residual.DotProduct(k.Solve residual)
       + k.Cholesky().DeterminantLn
       + float y.Count * Gauss.LogTwoPi
       + trend)

/// The means and covariance at some points, from the bordered kriging system.
let krige
    (basis: TrendBasis)
    (field: Field)
    (rows: float[][])
    (response: float[])
    (at: float[][])
    : float[] * Matrix<float> =
    let h = ofMatrix (TrendBasis.matrix basis rows)
    let system =
        (noisy field rows)
            .Append(h)
            .Stack(h.Transpose().Append(Matrix<float>.Build.Dense(h.ColumnCount, h.ColumnCount)))
    let right = (prior field rows at).Stack((ofMatrix (TrendBasis.matrix basis at)).Transpose())
    let weights = system.Solve right
    weights.TransposeThisAndMultiply(vector (Array.append response (Array.zeroCreate h.ColumnCount))).ToArray(),
    prior field at at - weights.TransposeThisAndMultiply right

/// The field with this value on each axis.
let withValues (values: float[]) (field: Field) : Field =
    { field with
        Sd = values[Axis.Sd]
        Noise = values[Axis.Noise]
        Lengths = Array.sub values (Axis.length 0) field.Lengths.Length
        Kernel =
            if field.Kernel.Shape.IsPowerExponential then
                Kernel.withPower values[Axis.power field] field.Kernel
            else
                field.Kernel }
