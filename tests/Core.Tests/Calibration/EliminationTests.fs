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

          property "a run of nodes predicts thousands of points as each node does alone" 2 (fun generator ->
              let case =
                  { DenseFleet.draw generator 1 [| "matern32" |] (0.2, 2.0) with
                      Discrepancy = Discrepancy.Shared }
              let model = DenseFleet.model case |> FleetModel.withPrior "common.sd" (Prior.logNormal -1.0 0.5)
              let fleet = (fitFleet (DenseFleet.data case) model).Fitted :?> FleetPosterior
              let problem = fleet.ProblemOf fleet.Parts[0]
              let nodes = Array.take 3 fleet.Parts[0].Nodes
              // Some stretches repeat a few places, and others have many.
              let place (t: int) = if t < 2000 then float (t % 5) else 3.0 * generator.Uniform()
              let query = ok (Query.at [ "x", Array.init 4300 place ])
              let probes = fleet.ProbesOf(problem, query, Array.init 4300 (fun t -> t / 2200), Array.init 4300 id)
              let solve = NodePrediction.solve Workspace.Lasting problem
              let found, weights =
                  NodePrediction.atAlike (solve nodes[0], nodes) Part.Response [||] probes (fun _ one ->
                      one.Node.Weight)
              Expect.equal weights (nodes |> Array.map (fun node -> node.Weight)) "each node is visited"
              for node, moments in Array.zip nodes found do
                  for t in [ 0; 1999; 2200; 4095; 4096; 4299 ] do
                      let alone = NodePrediction.at (solve node) Part.Response [||] (Probes.pick [| t |] probes)
                      near 1e-9 alone.Means[0] moments.Means[t] "mean"
                      nearRelative 1e-8 alone.Variances[0] moments.Variances[t] "variance")

          property "the filter's sum on the knots is the dense field's" 40 (fun generator ->
              let small = DenseFleet.draw generator 1 [| "matern32"; "exponential" |] (0.003, 30.0)
              let rows = Array.init 260 (fun i -> (if i < 8 then i else i % 3), [| 1.0 + generator.Uniform() |])
              let case = { small with Rows = rows; Response = Array.map (snd >> Array.head) rows }
              let fleet =
                  (fitFleet (DenseFleet.data case) (DenseFleet.model { case with Discrepancy = Discrepancy.Shared }))
                      .Fitted
                  :?> FleetPosterior
              let count = 2 + generator.Below 90
              let knots = [| Array.init count (fun k -> 1.0 + float k / float (count - 1)) |]
              let problem = Knots.place knots (fleet.WholeOf fleet.Parts[0])
              let gram (own: FleetProblem) = (Fields.create Workspace.Lasting own (own.Read [||])).Gram
              let expected, found = gram { problem with OwnAxis = None }, gram problem
              let tolerance = 1e-9 * Array.max (Matrix.diagonal expected)
              for i in 0 .. count - 1 do
                  for j in 0 .. count - 1 do
                      near tolerance expected[i, j] found[i, j] "an entry")

          property "with more inputs than knots, the interpolated field stays close" 4 (fun generator ->
              let small = DenseFleet.draw generator 1 [| "matern32" |] (0.2, 2.0)
              let rows = Array.init 920 (fun i -> i % 8, [| 1.0 + generator.Uniform() |])
              let response =
                  rows
                  |> Array.map (fun (_, x) -> 1.0 + x[0] + 0.1 * sin (6.0 * x[0]) + small.Noise * generator.Normal())
              let case = { small with Rows = rows; Response = response; Discrepancy = Discrepancy.Shared }
              agrees 1e-3 generator case (DenseFleet.model case)) ]
