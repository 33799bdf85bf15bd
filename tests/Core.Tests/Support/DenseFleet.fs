/// Random small fleets, and a plain Gaussian process over all their rows at once: the slow twin of the elimination.
module Core.Tests.DenseFleet

open Calib.Core
open MathNet.Numerics.LinearAlgebra

/// A machine (-1 for a new one) and its inputs.
type Row = int * float[]

/// The simulator is a + b*x. Both have normal priors, and b may vary between machines.
type Case =
    { Rows: Row[]
      Response: float[]
      Discrepancy: Discrepancy
      Kernel: string
      Own: float * float
      Common: float * float
      Noise: float
      Spread: float
      Relative: bool }

let private names (case: Case) = Array.take (snd case.Rows[0]).Length [| "x"; "y" |]

let private columns (case: Case) (rows: Row[]) =
    names case |> Array.mapi (fun k name -> name, rows |> Array.map (fun (_, x) -> x[k]))

let internal draw (generator: Generator) (inputs: int) (kernels: string[]) (lengths: float * float) : Case =
    let logUniform (low: float, high: float) = low * (high / low) ** generator.Uniform()
    let rows =
        [| for machine in 0 .. 1 + generator.Below 4 do
               for _ in 0 .. (if machine = 0 then 2 else 0) + generator.Below 6 do
                   // Rounding makes some inputs repeat, within a machine and between machines.
                   machine, Array.init inputs (fun _ -> 1.0 + System.Math.Round(generator.Uniform(), 2)) |]
    { Rows = rows
      Response = rows |> Array.map (fun (_, x) -> 1.0 + x[0] + 0.3 * generator.Normal())
      Discrepancy = [| Discrepancy.Shared; Discrepancy.Shared; Discrepancy.Pooled |].[generator.Below 3]
      Kernel = kernels[generator.Below kernels.Length]
      Own = logUniform (0.05, 1.0), logUniform lengths
      Common = logUniform (0.05, 1.0), logUniform lengths
      Noise = logUniform (0.02, 0.5)
      Spread = (if generator.Below 2 = 0 then 0.0 else logUniform (0.05, 1.0))
      Relative = generator.Below 3 = 0 }

let data (case: Case) =
    ok (FleetData.create (case.Rows |> Array.map (fst >> string)) (columns case case.Rows) case.Response)

let query (case: Case) (rows: Row[]) =
    ok (Query.at (columns case rows)) |> Query.forMachines (rows |> Array.map (fst >> string))

/// The case as a model whose hyperparameters are all fixed.
let model (case: Case) =
    [ "noise.sd", case.Noise
      "own.sd", fst case.Own
      "own.length", snd case.Own
      if case.Discrepancy = Discrepancy.Shared then
          "common.sd", fst case.Common
          "common.length", snd case.Common
      if case.Spread > 0.0 then
          "b.spread", case.Spread ]
    |> List.fold
        (fun sofar (name, value) -> FleetModel.withPrior name (Prior.fixedAt value) sofar)
        (FleetModel.create (ok (Simulator.formula "a + b*x" [ "x" ])))
    |> FleetModel.withPrior "a" (Prior.normal 0.5 2.0)
    |> FleetModel.withPrior "b" (Prior.normal -1.0 3.0)
    |> FleetModel.withInputs (names case)
    |> FleetModel.withDiscrepancy case.Discrepancy
    |> FleetModel.withKernels [ ok (Kernel.parse case.Kernel) ]
    |> FleetModel.withScale (if case.Relative then Scale.Relative else Scale.Additive)
    |> FleetModel.withVarying (if case.Spread > 0.0 then [ "b" ] else [])

let private correlation (kernel: string) (d: float) =
    match kernel with
    | "exponential" -> exp -d
    | "matern32" -> (1.0 + sqrt 3.0 * d) * exp (-(sqrt 3.0) * d)
    | "matern52" -> (1.0 + sqrt 5.0 * d + 5.0 * d * d / 3.0) * exp (-(sqrt 5.0) * d)
    | _ -> exp (-0.5 * d * d)

/// The log evidence, and the mean and sd of the true response at each target.
let solve (case: Case) (targets: Row[]) : float * (float * float)[] =
    let xs = case.Rows |> Array.map (fun (_, x) -> x[0])
    let struct (intercept, slope) = MathNet.Numerics.Fit.Line(xs, case.Response)
    let size = sqrt (xs |> Array.averageBy (fun x -> (intercept + slope * x) ** 2.0))
    let scale (x: float[]) = if case.Relative then (intercept + slope * x[0]) / size else 1.0
    let covariance ((i, x): Row) ((j, y): Row) =
        let field (sd, length) =
            sd
            * sd
            * scale x
            * scale y
            * correlation case.Kernel (MathNet.Numerics.Distance.Euclidean(x, y) / length)
        4.0
        + 9.0 * x[0] * y[0]
        + (if case.Discrepancy = Discrepancy.Shared then field case.Common else 0.0)
        + (if i = j then field case.Own + case.Spread * case.Spread * x[0] * y[0] else 0.0)
    let count, prior = xs.Length, (fun ((_, x): Row) -> 0.5 - x[0])
    let factor =
        Matrix<float>
            .Build.Dense(
                count,
                count,
                (fun i j -> covariance case.Rows[i] case.Rows[j] + (if i = j then case.Noise ** 2.0 else 0.0))
            )
            .Cholesky()
    let residuals = Vector<float>.Build.Dense(count, (fun i -> case.Response[i] - prior case.Rows[i]))
    let solved = factor.Solve residuals
    -0.5 * (residuals * solved + factor.DeterminantLn + float count * log (2.0 * System.Math.PI)),
    targets
    |> Array.map (fun target ->
        let cross = Vector<float>.Build.DenseOfArray(Array.map (covariance target) case.Rows)
        prior target + cross * solved, sqrt (covariance target target - cross * factor.Solve cross))
