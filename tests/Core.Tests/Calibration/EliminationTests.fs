module Core.Tests.EliminationTests

open Calib.Core
open Expecto

let private agrees (tolerance: float) (generator: Generator) (case: DenseFleet.Case) (model: FleetModel) =
    let point () = Array.init (snd case.Rows[0]).Length (fun _ -> 0.5 + 2.0 * generator.Uniform())
    let targets = [| case.Rows[0]; 0, point (); 1, point (); 1, snd case.Rows[1]; -1, point () |]
    let evidence, expected = DenseFleet.solve case targets
    let posterior = fitFleet (DenseFleet.data case) model
    near (tolerance * max 1.0 (abs evidence)) evidence posterior.LogEvidence.Value "log evidence"
    for (mean, sd), found in Array.zip expected (predictionsOf posterior (DenseFleet.query case targets)) do
        near (10.0 * tolerance * sd) mean (Mixture.mean found) "mean"
        nearRelative (10.0 * tolerance) sd (Mixture.sd found) "sd"

let private matches (name: string) (inputs: int) (kernels: string[]) (lengths: float * float) =
    property name 60 (fun generator ->
        let case = DenseFleet.draw generator inputs kernels lengths
        agrees 1e-6 generator case (DenseFleet.model case))

[<Tests>]
let tests =
    testList
        "Elimination"
        [ matches
              "the banded path is the dense process, for lengths of 1/100 to 1000 spans"
              1
              [| "matern32"; "exponential" |]
              (0.01, 1000.0)
          matches "so are smoother kernels" 1 [| "matern52"; "gaussian" |] (0.01, 1000.0)
          matches "and two inputs" 2 [| "exponential"; "matern32"; "matern52"; "gaussian" |] (0.01, 1000.0)

          property "finite elements on a fine mesh approach the dense process" 10 (fun generator ->
              let case = DenseFleet.draw generator 1 [| "matern32" |] (0.5, 1000.0)
              agrees
                  2e-3
                  generator
                  case
                  (DenseFleet.model case |> FleetModel.withKnots [ for k in 200..1000 -> float k / 400.0 ]))

          property "with more inputs than knots, the interpolated field stays close" 4 (fun generator ->
              let small = DenseFleet.draw generator 1 [| "matern32" |] (0.2, 2.0)
              let rows = Array.init 920 (fun i -> i % 8, [| 1.0 + generator.Uniform() |])
              let response =
                  rows
                  |> Array.map (fun (_, x) -> 1.0 + x[0] + 0.1 * sin (6.0 * x[0]) + small.Noise * generator.Normal())
              let case = { small with Rows = rows; Response = response; Discrepancy = Discrepancy.Shared }
              agrees 1e-3 generator case (DenseFleet.model case)) ]
