module Core.Tests.EnsembleTests

open Calib.Core
open Core.Tests.JointCases
open Expecto

let private execution = Execution.inner Execution.standard
let private seeded (seed: int) = Generator(Seed.create seed)
let private quick =
    EmulatorModel.standard
    |> EmulatorModel.withKernels [ Kernel.matern52 ]
    |> EmulatorModel.withStarts 1

/// The draws have each point's predicted mean and sd, and two points that all but coincide go together.
let private drawsAgree (posterior: Posterior) (columns: (string * float[]) list) =
    let query = ok (Query.at columns)
    let expected = (ok (Posterior.predict execution posterior query)).All
    let draws = ok (JointDraws.ofPredictions execution 1 1500 posterior query) |> Array.transpose
    for mixture, values in Array.zip expected draws do
        near (0.15 * Mixture.sd mixture) (Mixture.mean mixture) (Statistics.mean values) "the mean"
        nearRelative 0.15 (Mixture.sd mixture) (Statistics.sd values) "the sd"
    Expect.isLessThan
        (Statistics.sd (Vector.minus draws[0] draws[1]))
        (0.3 * Statistics.sd draws[0])
        "neighbours' difference"
    Expect.isGreaterThan
        (Statistics.sd (Vector.minus draws[0] draws[2]))
        (0.3 * Statistics.sd draws[0])
        "a far point's difference"
    let unknowns = ok (JointDraws.ofEstimates execution 1 500 posterior)
    for found in posterior.Estimates do
        near
            (0.3 * (found.Quantile 0.84 - found.Quantile 0.16) + 1e-12)
            found.Median
            (Statistics.quantile (Array.sort (unknowns.Trace(0, found.Name))) 0.5)
            found.Name

let private draws =
    let x, z = Array.splitAt 1 (hypercube (seeded 1) 14 2) |> fun (a, b) -> a[0], b[0]
    let y = Array.map2 (fun a b -> sin (5.0 * a) + abs (b - 0.4)) x z
    let at = [ "x", [| 0.5; 0.5001; 0.9 |]; "z", [| 0.5; 0.5; 0.1 |] ]
    [ test "of an emulator, on either scale" {
          drawsAgree (ok (Emulator.fit execution quick [ "x", x; "z", z ] y)) at
          drawsAgree
              (ok (Emulator.fit execution (EmulatorModel.withLogStates true quick) [ "x", x; "z", z ] (Array.map exp y)))
              at
      }
      test "cross-validation gives each run in order, as predicted from the others" {
          let posterior = ok (Emulator.fit execution quick [ "x", x; "z", z ] y)
          let found = ok (CrossValidation.ofPosterior posterior)
          let order = Array.init x.Length id |> Array.sortBy (Array.get x)
          Expect.equal found.Places [ "x", Indices.pick order x; "z", Indices.pick order z ] "the places"
          Expect.sequenceEqual found.Actual (Indices.pick order y) "the values"
          let errors = Seq.map2 (fun actual one -> actual - Mixture.mean (Option.get one)) found.Actual found.Predicted
          near 1e-9 (Statistics.rms (Array.ofSeq errors) / Statistics.sd y) found.RelativeError "the error"
          Expect.isGreaterThan found.RelativeError 0.0 "no run is predicted from itself"
          refused "one dynamic emulator" (DynamicEmulator.predict execution [ posterior ] (ok (Query.at at)))
      }
      test "of a map" {
          drawsAgree
              (ok (FieldMap.fit execution (MapModel.withKernel Kernel.matern32 MapModel.standard) [ "x", x; "z", z ] y))
              at
      }
      test "of the joint model" {
          drawsAgree
              (ok (Joint.fit execution (brief 60 JointModel.standard) (small (seeded 2))))
              [ "x", [| 0.5; 0.5001; 0.9 |]; "y", [| 0.5; 0.5; 0.1 |]; "z", [| 0.5; 0.5; 0.9 |] ]
      }
      for form in [ Dynamics.TimeInput; Dynamics.MultiOutput; Dynamics.Step ] do
          test $"of series, by {DynamicEmulator.name form}" {
              let rows = Array.allPairs [| 0..7 |] [| 0.0 .. 5.0 |]
              let rates = rows |> Array.map (fun (run, _) -> x[run])
              let values = Array.map2 (fun rate (_, t) -> t * abs (rate - 0.45) + sin (9.0 * rate) * sqrt t) rates rows
              let fitted =
                  DynamicEmulator.fit
                      execution
                      quick
                      form
                      500
                      (Array.map (fst >> string) rows)
                      ("t", Array.map snd rows)
                      [ "x", rates ]
                      [ "y", values ]
              drawsAgree (List.head (ok fitted)) [ "x", [| 0.5; 0.5; 0.1 |]; "t", [| 4.0; 4.001; 4.0 |] ]
          } ]

[<Tests>]
let tests =
    testList
        "Ensembles"
        [ testList "joint draws" draws

          forAllFilled
              "leaving groups out in closed form is refitting without each"
              5
              Cases.processes
              (fun case generator ->
                  let rows, values, field = Dense.case case generator 1
                  let sites = Sites.gather (Seed.create 1) rows values
                  let fitted =
                      { Sites = sites
                        Basis = TrendBasis.create Trend.Linear sites.Points
                        Field = field
                        Neighbours = 0
                        Uncertainty = [||]
                        Inducing = 0 }
                  let groups = Array.splitInto 5 (Array.init sites.Count id)
                  let found = Clusters.leaveOut execution (Some groups) (Kriging.condition execution fitted)
                  for group in groups do
                      let rest =
                          Kriging.condition
                              execution
                              { fitted with Sites = Sites.pick (Array.except group (Array.init sites.Count id)) sites }
                      let expected = rest.Predict execution true (Points.pick group sites.Points)
                      for k, site in Array.indexed group do
                          near 1e-8 expected.Means[k] found.Means[site] "the mean"
                          near 1e-8 expected.Variances[k] found.Variances[site] "the variance")

          test "holes and tight clumps are groups, and a scatter or a grid is not" {
              let generator = seeded 3
              let groupsOf (points: float[][]) =
                  Clusters.find
                      (Array.map (fun _ -> 1.0) points)
                      (Points.pick (generator.Permutation points[0].Length) points)
                  |> Option.map Array.length
              let centres = hypercube generator 8 2 |> Array.map (Array.collect (Array.create 10))
              Expect.equal
                  (groupsOf (Array.append centres [| Array.init 80 (fun i -> 0.1 * float (i % 10)) |]))
                  (Some 8)
                  "holes"
              Expect.equal
                  (groupsOf (centres |> Array.map (Array.map (fun at -> at + 0.002 * generator.Normal()))))
                  (Some 8)
                  "clumps"
              Expect.isNone (groupsOf (Dense.points generator 2 80)) "a scatter"
              Expect.isNone
                  (groupsOf [| Array.init 81 (fun i -> float (i / 9)); Array.init 81 (fun i -> float (i % 9)) |])
                  "a grid"
          }

          property "a kernel's slopes by position match differences" 4 (fun generator ->
              let points = Dense.points generator 3 11
              let lengths = [| 0.4; 1.0; 2.0 |]
              let here = [| 0.3; 0.5; 0.7 |]
              for kernel in Dense.kernels do
                  let row (at: float[]) =
                      (Kernel.matrix Workspace.Lasting kernel lengths (Array.map Array.singleton at) points).Data
                  (Kernel.correlator kernel lengths points)
                      .PositionSlopes(Array.map Array.singleton here, 0, 11, row here)
                  |> matchesDifferences 1e-5 (row >> Array.sum) here)

          test "Shapley effects of dependent normal inputs are those of Owen and Prieur" {
              // For x + 2 z at correlation r, the share of x is (1 + 2 r + 1.5 r^2) / (5 + 4 r).
              let generator = seeded 4
              let x = generator.Normals 2000
              let z = Vector.plus (Vector.scaled 0.6 x) 0.8 (generator.Normals 2000)
              let plan =
                  SensitivityPlan.create [ for name in [ "x"; "z" ] -> ok (Extent.linear name -4.0 4.0) ]
                  |> SensitivityPlan.withDependence [ "x", x; "z", z ]
              let found =
                  ok (
                      Sensitivity.ofFunction execution (SensitivityPlan.withShapley plan) (fun at ->
                          Vector.plus at[0] 2.0 at[1])
                  )
              near 0.03 ((1.0 + 1.2 + 1.5 * 0.36) / 7.4) found.Shapley[0].Share "the share of x"
              near 1e-9 1.0 (found.Shapley |> List.sumBy (fun effect -> effect.Share)) "the total"
              Expect.stringContains found.TypedWarnings[0].Text "dependent" "the warning"
          }

          test "principal components rebuild the cells, and have the eigenvalues of their covariance" {
              let generator = seeded 5
              let weights = Array.init 4 (fun _ -> generator.Normals 30)
              let cells =
                  Array.init 60 (fun _ -> Array.fold2 Vector.plus (Array.zeroCreate 30) (generator.Normals 4) weights)
              let found = OutputBasis.components cells
              let matrix = MathNet.Numerics.LinearAlgebra.CreateMatrix.DenseOfRowArrays cells
              Expect.equal found.Length 4 "the rank"
              for k, (variance, _, _) in Array.indexed found do
                  nearRelative 1e-9 (pown (matrix.Svd(false).S[k]) 2 / 30.0) variance "an eigenvalue"
              near
                  1e-9
                  cells.[17].[5]
                  (found |> Array.sumBy (fun (_, runs, loadings) -> runs[5] * loadings[17]))
                  "a cell"
          }

          test "a component that no emulator predicts is kept as an error, and a table is emulated once" {
              let design = hypercube (seeded 8) 60 2
              let noise = Vector.scaled 0.1 ((seeded 9).Normals 60)
              let smooth = Array.map2 (fun a b -> sin (3.0 * a) + b) design[0] design[1]
              let outputs = [ "u", Vector.plus smooth 1.0 noise; "v", Vector.minus smooth noise ]
              let runs = ok (OutputRuns.ofTable quick [ "a", design[0]; "b", design[1] ] outputs)
              let found = runs.Emulate execution [||]
              Expect.equal found.Made.Terms.Length 1 "the emulated components"
              nearRelative 0.1 (Statistics.sd noise) (abs found.Made.Outputs[0].Loadings.[1].[0]) "the error's sd"
              Expect.isTrue (obj.ReferenceEquals(found, runs.Emulate execution [||])) "the same emulators"
          }

          test "a surrogate of several series follows them between their times, with the right derivatives" {
              let design =
                  hypercube (seeded 6) 30 2
                  |> Array.updateAt 1 (Array.init 30 (fun run -> 10.0 ** (float (7 * run % 30) / 15.0)))
              let rows = Array.allPairs [| 0..29 |] [| 0.0..0.25..2.0 |]
              let each (value: float -> float -> float -> float) =
                  rows |> Array.map (fun (run, t) -> value design.[0].[run] design.[1].[run] t)
              let rising (a: float) (b: float) (t: float) = sin (a + t) + 0.1 * log b * t
              let runs =
                  OutputRuns.ofSeries
                      quick
                      (Array.map (fst >> string) rows)
                      ("t", Array.map snd rows)
                      [ "a", each (fun a _ _ -> a); "b", each (fun _ b _ -> b) ]
                      [ "u", each rising; "v", each (fun a b t -> exp (4.0 * a * t) * b) ]
              let bare = Surrogate { ((ok runs).Emulate execution [||]).Made with Parameters = [| "a"; "b" |] }
              let surrogate =
                  ErrorModes.carryAll
                      execution
                      4
                      true
                      0.0
                      (Array.create bare.Saved.Outputs[0].Loadings.Length 1.0)
                      (Points.slice 0 9 design |> Array.map (Vector.scaled 1.01))
                      bare
              let evaluate (values: float[]) =
                  let output = Matrix(2, 1 + values.Length)
                  surrogate.Simulator.Evaluate(Evaluation.create [| [| 0.6; 1.1 |]; [| 0.0; 1.0 |] |] 0 2 values output)
                  output
              let errors = surrogate.Simulator.ParameterNames.Length - 2
              let central = evaluate (Array.append [| 0.4; 9.0 |] (Array.zeroCreate errors))
              near 0.01 (rising 0.4 9.0 0.6) central[0, 0] "u"
              nearRelative 0.02 (9.0 * exp (4.0 * 0.4 * 1.1)) central[1, 0] "v"
              let values = Array.append [| 0.4; 9.0 |] ((seeded 7).Normals errors)
              for row in 0..1 do
                  // A smooth kernel's large weights leave rounding in the values, so the steps are 300 times longer.
                  let moved (shift: float[]) = (evaluate (Vector.plus values 300.0 shift))[row, 0] / 300.0
                  matchesDifferences
                      2e-3
                      moved
                      (Array.zeroCreate values.Length)
                      ((evaluate values).Row(row).Slice(1).ToArray())
          } ]
