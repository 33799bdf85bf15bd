/// The filter that takes several values of the hyperparameters at once, against a plain Gaussian process and against the
/// elimination that takes one.
module Core.Tests.LaneTests

open Calib.Core
open Expecto

let private lanes = System.Numerics.Vector<float>.Count

let private fleetOf (posterior: Posterior) = posterior.Fitted :?> FleetPosterior

/// Two responses of three machines, the last of which lacks one. Some rows have a known sd, and inputs repeat.
let private twoResponses (generator: Generator) (observation: Observation) =
    let rows =
        [| for machine in 0..2 do
               for response in (if machine = 2 then [ "u" ] else [ "u"; "v" ]) do
                   for _ in 0 .. 3 + generator.Below 12 do
                       string machine, response, System.Math.Round(1.0 + generator.Uniform(), 1) |]
    let machines, responses, x = Array.unzip3 rows
    let known = generator.Below 2 = 0
    let data =
        FleetData.create machines [ "x", x ] (x |> Array.map (fun at -> 2.0 + at + 0.2 * generator.Normal()))
        |> Result.bind (FleetData.withResponses responses)
        |> Result.bind (FleetData.withSds (x |> Array.map (fun at -> if known && at > 1.5 then 0.1 * at else nan)))
    FleetModel.create (ok (Simulator.equations "u = a + b*x; v = 2*b + a*x" None [ "u"; "v" ] [ "x" ]))
    |> FleetModel.withDiscrepancy Discrepancy.Pooled
    |> FleetModel.withScale (if generator.Below 2 = 0 then Scale.Relative else Scale.Additive)
    |> FleetModel.withKernels [ (if generator.Below 2 = 0 then Kernel.matern32 else Kernel.exponential) ]
    |> FleetModel.withObservation None observation
    |> FleetModel.withPrior "a" (Prior.normal 0.0 2.0)
    |> FleetModel.withPrior "b" (Prior.normal 1.0 3.0)
    |> FleetModel.withIntegration Integration.Mode
    |> fitFleet (ok data)
    |> fleetOf

let private nodesAbout (generator: Generator) (count: int) (mode: FleetNode) =
    Array.init count (fun _ -> { mode with Point = Vector.plus mode.Point 0.7 (generator.Normals mode.Point.Length) })

[<Tests>]
let tests =
    testList
        "Lanes"
        [ property "each lane predicts as the dense process does, at any length" 40 (fun generator ->
              let drawn = DenseFleet.draw generator 1 [| "matern32"; "exponential" |] (0.01, 1000.0)
              let case = { drawn with Discrepancy = Discrepancy.Pooled; Spread = 0.0 }
              let fleet = fleetOf (fitFleet (DenseFleet.data case) (DenseFleet.model case))
              let part = fleet.Parts[0]
              let twice = { part with Nodes = Array.create 2 { part.Mode with Weight = 0.5 } }
              Expect.isSome (LaneNodes.tryCreate (fleet.ProblemOf part) twice.Nodes) "lanes serve"
              // More than one chunk of them are of one machine.
              let targets = Array.init 50 (fun t -> (if t < 44 then 0 else t % 3 - 1), [| 3.0 * generator.Uniform() |])
              let posterior = Posterior(FleetPosterior(fleet.Priors, fleet.Data, [| twice |]), Findings.Blank)
              for (mean, sd), found in
                  Array.zip
                      (snd (DenseFleet.solve case targets))
                      (predictionsOf posterior (DenseFleet.query case targets)) do
                  near (1e-5 * sd) mean (Mixture.mean found) "mean"
                  nearRelative 1e-5 sd (Mixture.sd found) "sd")

          property "evidence, parameters and every part are those of one node at a time" 12 (fun generator ->
              let fleet = twoResponses generator Observation.Constant
              let problem = fleet.ProblemOf fleet.Parts[0]
              let nodes = nodesAbout generator (2 + generator.Below(lanes - 1)) fleet.Parts[0].Mode
              let query =
                  ok (Query.at [ "x", [| 1.3; 0.2; 1.55; 1.0; 4.0; 1.7 |] ])
                  |> Query.forResponses [ "v"; "u"; "v"; "u"; "v"; "u" ]
              let probes = fleet.ProbesOf(problem, query, [| -1; 0; 0; 0; 2; 2 |], Array.init 6 id)
              let together = (LaneNodes.tryCreate problem nodes).Value
              let conditional, _ = LaneNodes.solve together nodes
              let agree what (expected: float[]) (actual: float[]) =
                  for one, other in Array.zip expected actual do
                      near (1e-8 * max 1.0 (abs one)) one other what
              for lane, node in Array.indexed nodes do
                  let alone = NodePrediction.solve Workspace.Lasting problem node
                  near 1e-7 alone.Conditional.LogEvidence conditional.LogEvidences[lane] "log evidence"
                  let expected = LinearPrediction.parameters problem alone.Conditional
                  let found = (LaneElimination.parameters together conditional)[lane]
                  agree "a parameter" expected.Means found.Means
                  agree "its variance" expected.Variances found.Variances
                  for part in [ Part.Response; Part.Simulator; Part.Discrepancy ] do
                      let expected = NodePrediction.at alone part [||] probes
                      let found = (LaneNodes.predictor together part probes conditional)[lane]
                      agree "a mean" expected.Means found.Means
                      agree "a variance" expected.Variances found.Variances
                      agree "the noise" expected.Noise found.Noise)

          property "so is the evidence of working rows, with the parameters free or held" 4 (fun generator ->
              for observation in [ Observation.Combined; Observation.Student ] do
                  let fleet = twoResponses generator observation
                  let mode = fleet.Parts[0].Mode
                  let whole = fleet.ProblemOf fleet.Parts[0]
                  let problem = WorkingRows.fit false (whole.Read mode.Point) mode.Latent whole
                  let hypers = nodesAbout generator lanes mode |> Array.map (fun node -> problem.Read node.Point)
                  for held in [ Held.Nothing; Held.Population ] do
                      let around = Linearisation.holding held Workspace.Lasting problem mode.Latent
                      let found = LaneElimination.solve (LaneElimination.create problem around) hypers
                      for one, evidence in Array.zip hypers found.LogEvidences do
                          let fields = Fields.create Workspace.Lasting problem one
                          near
                              1e-7
                              (Elimination.solve Workspace.Lasting problem fields around).LogEvidence
                              evidence
                              "it")

          property "a lane's value does not depend on the others" 3 (fun generator ->
              let fleet = twoResponses generator Observation.Constant
              let mode = fleet.Parts[0].Mode
              let density = LaplaceStep.density (fleet.ProblemOf fleet.Parts[0]) mode.Latent
              let points = nodesAbout generator 11 mode |> Array.map (fun node -> node.Point)
              points[3] <- Array.map ((+) 900.0) points[3]
              let values = LogDensity.atEach oneThread density points
              Expect.equal values (Array.map density.At points) "to the last bit"
              Expect.equal values[3] -infinity "where it overflows") ]
