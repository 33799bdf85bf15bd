/// The parts of a fleet model, against a plain Gaussian process over all the rows and against quadrature.
module Core.Tests.PartsTests

open Calib.Core
open Expecto
open FsCheck.FSharp
open MathNet.Numerics
open MathNet.Numerics.LinearAlgebra

type Row = { Machine: int; Response: int; X: float; Value: float }

/// Two responses, u = a + b x and v = b - a x, with both parameters varying. Each has its own noise and fields.
type FleetCase = { Rows: Row[]; Length: float; Correlation: float }

/// Shrinks to fewer rows, rounder numbers and no correlation. Three rows stay, so that it is a fleet of two responses.
let private fleets =
    let row =
        Cases.pair
            (Cases.pair (Cases.count 0 2) (Cases.count 0 1))
            (Cases.pair (Cases.between 0.0 2.0) (Cases.between -1.0 1.0))
        |> Arb.convert
            (fun ((machine, response), (x, value)) -> { Machine = machine; Response = response; X = x; Value = value })
            (fun one -> (one.Machine, one.Response), (one.X, one.Value))
    let least =
        [| { Machine = 0; Response = 0; X = 0.1; Value = 0.3 }
           { Machine = 0; Response = 1; X = 0.9; Value = -0.2 }
           { Machine = 1; Response = 0; X = 1.7; Value = 0.6 } |]
    Cases.pair (Cases.array 0 14 row) (Cases.pair (Cases.size 0.05 50.0) (Cases.between -0.9 0.9))
    |> Arb.convert
        (fun (rows, (length, correlation)) ->
            { Rows = Array.append least rows; Length = length; Correlation = correlation })
        (fun case -> Array.skip least.Length case.Rows, (case.Length, case.Correlation))

let private names = [| "u"; "v" |]
let private noises = [| 0.1; 0.3 |]
let private owns = [| 0.4; 0.2 |]
let private commons = [| 0.3; 0.5 |]
let private lengthOf (case: FleetCase) (response: int) = case.Length * float (1 + response)

let private fitted (kernel: Kernel) (case: FleetCase) =
    let data =
        FleetData.create
            (case.Rows |> Array.map (fun row -> string row.Machine))
            [ "x", case.Rows |> Array.map (fun row -> row.X) ]
            (case.Rows |> Array.map (fun row -> row.Value))
        |> Result.bind (FleetData.withResponses (case.Rows |> Array.map (fun row -> names[row.Response])))
    let model =
        FleetModel.create (ok (Simulator.equations "u = a + b*x; v = b - a*x" None names [ "x" ]))
        |> FleetModel.withPopulation (Population.correlated [ "a"; "b" ])
        |> FleetModel.withScale Scale.Additive
        |> FleetModel.withKernels [ kernel ]
        |> FleetModel.withPrior "a" (Prior.normal 0.0 2.0)
        |> FleetModel.withPrior "b" (Prior.normal 0.0 1.0)
    [ "a.spread", 0.5
      "b.spread", 0.2
      "a.b.correlation", case.Correlation
      for k, name in Array.indexed names do
          name + ".noise.sd", noises[k]
          name + ".own.sd", owns[k]
          name + ".common.sd", commons[k]
          name + ".own.length", lengthOf case k
          name + ".common.length", lengthOf case k ]
    |> List.fold (fun sofar (name, value) -> FleetModel.withPrior name (Prior.fixedAt value) sofar) model
    |> fitFleet (ok data)

/// The log evidence, and the mean and covariance of the true responses at the targets.
let private dense (kernel: Kernel) (case: FleetCase) (targets: Row[]) =
    let slopes (row: Row) = if row.Response = 0 then 1.0, row.X else -row.X, 1.0
    let covariance (p: Row) (q: Row) =
        let (pa, pb), (qa, qb) = slopes p, slopes q
        let field (sds: float[]) =
            if p.Response = q.Response then
                sds[p.Response] ** 2.0
                * Kernel.correlation kernel [| lengthOf case p.Response |] [| p.X |] [| q.X |]
            else
                0.0
        let own = 0.25 * pa * qa + 0.04 * pb * qb + 0.1 * case.Correlation * (pa * qb + pb * qa) + field owns
        4.0 * pa * qa + pb * qb + field commons + (if p.Machine = q.Machine then own else 0.0)
    let between (left: Row[]) (right: Row[]) =
        Matrix<float>.Build.Dense(left.Length, right.Length, (fun i j -> covariance left[i] right[j]))
    let noise =
        Matrix<float>.Build.DenseOfDiagonalArray(case.Rows |> Array.map (fun row -> noises[row.Response] ** 2.0))
    let factor = (between case.Rows case.Rows + noise).Cholesky()
    let values = Vector<float>.Build.DenseOfArray(case.Rows |> Array.map (fun row -> row.Value))
    let cross = between targets case.Rows
    -0.5 * (values * factor.Solve values + factor.DeterminantLn + float values.Count * Gauss.LogTwoPi),
    cross * factor.Solve values,
    between targets targets - cross * factor.Solve(cross.Transpose())

let private targets =
    [| for machine, response, x in [ 1, 1, 0.5; 0, 0, 0.4; 9, 1, 1.0; 0, 0, 0.6; 0, 1, 2.5; 8, 1, 1.0; 9, 0, 1.2 ] ->
           { Machine = machine; Response = response; X = x; Value = 0.0 } |]

let private query =
    ok (Query.at [ "x", targets |> Array.map (fun row -> row.X) ])
    |> Query.forMachines (targets |> Array.map (fun row -> string row.Machine))
    |> Query.forResponses (targets |> Array.map (fun row -> names[row.Response]))

let private isDense (kernel: Kernel) (case: FleetCase) =
    let posterior = fitted kernel case
    let evidence, means, covariance = dense kernel case targets
    near 1e-5 evidence posterior.LogEvidence.Value "log evidence"
    for t, found in Array.indexed (predictionsOf posterior query) do
        near 1e-5 means[t] (Mixture.mean found) "mean"
        near 1e-5 (sqrt covariance[t, t]) (Mixture.sd found) "sd"

/// One machine whose simulator is known, with an own field and noise of fixed sizes.
let private evidenceOf (kernel: Kernel) (observation: Observation) (sizes: (string * float) list) (data: FleetData) =
    [ "own.sd", 0.5; "own.length", 1.0 ] @ sizes
    |> List.fold
        (fun sofar (name, value) -> FleetModel.withPrior name (Prior.fixedAt value) sofar)
        (formulaModel "1 + x" [ "x" ])
    |> FleetModel.withScale Scale.Additive
    |> FleetModel.withKernels [ kernel ]
    |> FleetModel.withObservation None observation
    |> fitFleet data
    |> fun posterior -> posterior.LogEvidence.Value

[<Tests>]
let tests =
    testList
        "Parts"
        [ forAll
              "several responses and correlated parameters are the dense process, on the banded path"
              30
              fleets
              (isDense Kernel.matern32)
          forAll "and on the dense one" 15 fleets (isDense Kernel.matern52)

          forAll "joint draws have the dense process's means and covariances" 4 fleets (fun case ->
              for kernel in [ Kernel.matern32; Kernel.matern52 ] do
                  let count = 4000
                  let draws = ok (JointDraws.ofPredictions oneThread 1 count (fitted kernel case) query)
                  let _, means, covariance = dense kernel case targets
                  for s, t in Array.allPairs [| 0 .. targets.Length - 1 |] [| 0 .. targets.Length - 1 |] do
                      let found = draws |> Array.averageBy (fun draw -> (draw[s] - means[s]) * (draw[t] - means[t]))
                      near
                          (4.5 * sqrt (2.0 * covariance[s, s] * covariance[t, t] / float count))
                          covariance[s, t]
                          found
                          "covariance")

          forAll
              "a row's likelihood is the integral of its noise, and its slopes are the differences"
              60
              (Cases.pair
                  (Cases.pair (Cases.size 1.0 100.0) (Cases.between -12.0 12.0))
                  (Cases.pair (Cases.size 0.01 10.0) (Cases.count 0 2)))
              (fun ((freedom, residual), (variance, side)) ->
                  let censoring = [| Censoring.Exact; Censoring.Below; Censoring.Above |].[side]
                  let at (mean: float) = RowLikelihood(freedom).At(censoring, residual - mean, variance, 1.0)
                  let noise (gap: float) =
                      match censoring with
                      | Censoring.Exact -> Distributions.StudentT.PDF(0.0, 1.0, freedom, gap)
                      | Censoring.Below -> Distributions.StudentT.CDF(0.0, 1.0, freedom, gap)
                      | Censoring.Above -> Distributions.StudentT.CDF(0.0, 1.0, freedom, -gap)
                  let integral =
                      [ -12.0 .. 0.05..12.0 ]
                      |> List.sumBy (fun z -> 0.05 * Gauss.density z * noise (residual - sqrt variance * z))
                  near 2e-3 (log integral) (at 0.0).LogLikelihood "log likelihood"
                  near 2e-3 (((at 1e-3).LogLikelihood - (at -1e-3).LogLikelihood) / 2e-3) (at 0.0).Slope "slope"
                  near 2e-3 (((at -1e-3).Slope - (at 1e-3).Slope) / 2e-3) (at 0.0).Curvature "curvature")

          forAll
              "rows taken a vector at a time have the likelihoods that they have one by one"
              60
              (Cases.pair
                  (Cases.pair (Cases.size 1.0 1e7) (Cases.between -12.0 12.0))
                  (Cases.pair (Cases.size 0.01 10.0) (Cases.count 0 2)))
              (fun ((freedom, residual), (variance, side)) ->
                  let censoring = [| Censoring.Exact; Censoring.Below; Censoring.Above |].[side]
                  let likelihood, lanes = RowLikelihood freedom, System.Numerics.Vector<float>.Count
                  let spread (value: float) =
                      System.Numerics.Vector<float>(Array.init lanes (fun lane -> value / float (1 + lane)))
                  let residuals, variances, scales = spread residual, spread variance, spread 1.0
                  let found = likelihood.AtLanes(lanes, censoring, residuals, variances, scales)
                  for lane in 0 .. lanes - 1 do
                      let one = likelihood.At(censoring, residuals[lane], variances[lane], scales[lane])
                      near 1e-4 one.LogLikelihood found.LogLikelihoods[lane] "log likelihood"
                      near 1e-4 one.Slope found.Slopes[lane] "slope"
                      near 1e-4 one.Curvature found.Curvatures[lane] "curvature")

          test "proportional noise with a field is the normal density with those variances" {
              let x, values = [| 0.0; 0.5; 1.2; 3.0 |], [| 1.3; 1.4; 2.9; 3.1 |]
              let data = ok (FleetData.single [ "x", x ] values)
              let known = ok (FleetData.withSds (x |> Array.map (fun at -> 0.1 * (1.0 + at))) data)
              for kernel in [ Kernel.matern32; Kernel.gaussian ] do
                  near
                      1e-8
                      (evidenceOf kernel Observation.Constant [] known)
                      (evidenceOf kernel Observation.Proportional [ "noise.relative", 0.1 ] data)
                      "log evidence"
          }

          test "a censored row after an exact one has the probability that their field gives it" {
              let data =
                  ok (
                      FleetData.single [ "x", [| 0.0; 0.4 |] ] [| 1.5; 1.2 |]
                      |> Result.bind (FleetData.withCensoring [ Censoring.Exact; Censoring.Below ])
                  )
              for kernel in [ Kernel.matern32; Kernel.gaussian ] do
                  let total, shared = 0.25 + 0.04, 0.25 * Kernel.correlation kernel [| 1.0 |] [| 0.0 |] [| 0.4 |]
                  let below = Gauss.cdf ((1.2 - 1.4 - 0.5 * shared / total) / sqrt (total - shared * shared / total))
                  near
                      1e-8
                      (Gauss.logDensity 1.0 (sqrt total) 1.5 + log below)
                      (evidenceOf kernel Observation.Constant [ "noise.sd", 0.2 ] data)
                      "log evidence"
          }

          forAll
              "e to a normal has the lognormal's quantiles"
              30
              (Cases.pair (Cases.between -3.0 3.0) (Cases.size 0.001 2.0))
              (fun (mean, sd) ->
                  for p in [ 0.025; 0.5; 0.975 ] do
                      near
                          (0.02 * sd)
                          (mean + sd * Gauss.quantile p)
                          (log (Mixture.quantile (Mixture.exponentiated (Mixture.normal mean sd)) p))
                          "quantile")

          test "the resolved priors are the user's where given, and follow the data's units elsewhere" {
              let priorsIn (unit: float) =
                  let data =
                      ok (
                          FleetData.single
                              [ "x", [| 1.0; 2.0; 3.0; 4.0; 5.0 |] ]
                              ([| 1.1; 1.9; 3.2; 3.9; 5.3 |] |> Array.map (fun y -> unit * y))
                      )
                  Map(
                      ok (
                          Fleet.priors
                              oneThread
                              (formulaModel "a*x" [ "x" ] |> FleetModel.withPrior "own.length" (Prior.uniform 1.0 2.0))
                              data
                      )
                  )
              let metres, millimetres = priorsIn 1.0, priorsIn 1000.0
              Expect.equal (string metres["own.length"]) "uniform(1, 2)" "the given prior"
              for name in [ "a"; "noise.sd"; "own.sd" ] do
                  near 1e-6 (Prior.cdf metres[name] 0.2) (Prior.cdf millimetres[name] 200.0) name
          } ]
