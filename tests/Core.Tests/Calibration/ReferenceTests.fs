/// Fleets against values that other programs computed.
module Core.Tests.ReferenceTests

open Calib.Core
open Expecto

let private thesis (name: string) (discrepancy: Discrepancy) =
    let label = $"{name}-{FleetModel.discrepancyName discrepancy}"
    test label {
        let reference, alone = sharedText $"reference/{label}.csv", discrepancy = Discrepancy.Individual
        let x, lower, upper = numbers reference["x"], numbers reference["lower"], numbers reference["upper"]
        let posterior =
            formulaModel "theta*x" [ "x" ]
            |> FleetModel.lam2019
            |> FleetModel.withDiscrepancy discrepancy
            |> fitFleet (sharedFleet name "machine" [ "x" ] "z")
        let isClose (i: int) (mixture: Mixture) =
            let low, high = Mixture.interval 0.95 mixture
            max (abs (low - lower[i])) (abs (high - upper[i]))
            <= (if x[i] < 4.0 then 0.03 else 0.1) * (upper[i] - lower[i])
        let close =
            ok (Query.at [ "x", x ])
            |> Query.forMachines reference["machine"]
            |> predictionsOf posterior
            |> Array.mapi isClose
        Expect.isGreaterThanOrEqual (Array.filter id close).Length (if alone then 475 else 500) "intervals that match"
        if not alone then
            let parameters = sharedText $"reference/{label}-parameters.csv"
            near 0.5 (numbers [| Array.last parameters["mean"] |]).[0] posterior.LogEvidence.Value "log evidence"
    }

let private fatigue (name: string) = sharedFleet name "unit" [ "cycles" ] "length"
let private dialyzer (name: string) = sharedFleet name "dialyzer" [ "pressure"; "flow" ] "rate"
let private crack = formulaModel "(1 - a*b*cycles)^(-1/b)" [ "cycles" ] |> FleetModel.withVarying [ "a"; "b" ]

let private filtration =
    formulaModel "(top + gain*(flow-200)/100) * (1 - exp(-k*(pressure-p0)))" [ "pressure"; "flow" ]
    |> FleetModel.withVarying [ "top"; "k" ]

let private bare = FleetModel.withDiscrepancy Discrepancy.Absent

let private withinOneError (expected: (string * float * float) list) (posterior: Posterior) =
    for name, value, error in expected do
        near error value (estimateOf name posterior).Mean name

let private rmse (test: FleetData) (posterior: Posterior) =
    let query = ok (Query.at test.Columns) |> Query.forMachines (Indices.pick test.Machine test.Labels)
    Statistics.rms (Vector.minus (predictionsOf posterior query |> Array.map Mixture.mean) test.Response)

let private agree (data: FleetData) (model: FleetModel) =
    let laplace, sampled =
        fitFleet data (FleetModel.withMethod Method.Inla model), fitFleet data (FleetModel.withMethod Method.Mcmc model)
    Expect.isFalse (sampled.Warnings |> List.exists (fun warning -> warning.Contains "converged")) "the chains converge"
    for exact in sampled.Estimates do
        near (0.2 * exact.Sd) exact.Mean (estimateOf exact.Name laplace).Mean exact.Name

[<Tests>]
let tests =
    testList
        "References"
        [ thesis "ideal2-mixed" Discrepancy.Shared
          thesis "ideal2-mixed" Discrepancy.Pooled
          thesis "simple-few" Discrepancy.Shared
          thesis "simple-few" Discrepancy.Pooled
          thesis "ideal1-few" Discrepancy.Individual

          test "fatigue gives nlme's estimates, by its formula and by its ODE" {
              let closed = fitFleet (fatigue "fatigue") (bare crack)
              withinOneError [ "a", 3.148, 0.139; "b", 1.593, 0.059 ] closed
              let solved =
                  fitFleet
                      (fatigue "fatigue")
                      { bare crack with
                          Simulator = ok (Simulator.ode "y' = a*y^(1+b); y(0) = 1" "cycles" None [ "cycles" ]) }
              near 0.01 closed.LogEvidence.Value solved.LogEvidence.Value "log evidence"
              for expected in closed.Estimates do
                  near (0.02 * expected.Sd) expected.Mean (estimateOf expected.Name solved).Mean expected.Name
          }

          test "under a positive prior a spread is still in the parameter's units" {
              fitFleet (fatigue "fatigue") (bare crack |> FleetModel.withPrior "b" (Prior.logNormal 0.0 2.0))
              |> withinOneError [ "b", 1.593, 0.059; "b.spread", 0.25, 0.05 ]
          }

          test "dialyzer gives nlme's estimates" {
              fitFleet (dialyzer "dialyzer") (bare filtration)
              |> withinOneError [ "top", 45.7, 1.1; "gain", 16.4, 1.7; "k", 1.65, 0.12; "p0", 0.222, 0.007 ]
          }

          test "the defaults forecast fatigue better than nlme" {
              Expect.isLessThan
                  (fitFleet (fatigue "fatigue-train") crack |> rmse (fatigue "fatigue-test"))
                  0.0402
                  "RMSE"
          }

          test "the defaults forecast dialyzer better than nlme" {
              Expect.isLessThan
                  (fitFleet (dialyzer "dialyzer-train") filtration |> rmse (dialyzer "dialyzer-test"))
                  5.67
                  "RMSE"
          }

          test "Laplace and MCMC agree on fatigue" { agree (fatigue "fatigue") crack }

          test "Laplace and MCMC agree on the kinetics" {
              let table = sharedNumbers "data/kinetics-field.csv"
              agree
                  (ok (FleetData.single [ "time", table["time"] ] table["concentration"]))
                  (formulaModel "5*exp(-theta*time)" [ "time" ])
          } ]
