module Core.Tests.EmulatorTests

open Calib.Core
open Expecto

let private execution = Execution.standard
let private standard = EmulatorModel.standard
let private quick = EmulatorModel.withKernels [ Kernel.matern52 ] standard
let private named (points: float[][]) = points |> Array.mapi (fun k column -> $"x{k}", column)
let private values (f: float[] -> float) (points: float[][]) = Array.init points[0].Length (Points.row points >> f)
let private fit (model: EmulatorModel) (points: float[][]) (response: float[]) =
    ok (Emulator.fit execution model (named points) response)
let private predict (posterior: Posterior) (change: Query -> Query) (points: float[][]) =
    (ok (Posterior.predict execution posterior (change (ok (Query.at (named points)))))).All
let private median (name: string) (posterior: Posterior) = (Posterior.tryFind name posterior).Value.Median
let private setting (name: string) (posterior: Posterior) = (Priors.tryFind posterior.Findings.Settings name).Value
let private friedman (x: float[]) =
    10.0 * sin (System.Math.PI * x[0] * x[1]) + 20.0 * pown (x[2] - 0.5) 2 + 10.0 * x[3] + 5.0 * x[4]
let private kinked (x: float[]) = abs (4.0 * x[0] - 2.0) * (abs (4.0 * x[1] - 2.0) + 1.0)

let private scored (posterior: Posterior) (f: float[] -> float) (at: float[][]) =
    let scores = Scores.ofPredictions 0.95 (predict posterior id at) (values f at)
    scores.Rmse / Statistics.sd (values f at), scores.Coverage

[<Tests>]
let tests =
    testList
        "Emulator"
        [ for name, f, inputs, runs, most in
              [ "Friedman's function with inert inputs", friedman, 8, 100, 0.02
                "a function with kinks", kinked, 2, 80, 0.1 ] do
              test $"the defaults predict and cover {name}" {
                  let generator = Generator(Seed.create 1)
                  let points = Dense.points generator inputs runs
                  let posterior = fit standard points (values f points)
                  let error, coverage = scored posterior f (Dense.points generator inputs 1000)
                  Expect.isLessThan error most "the error"
                  Expect.isGreaterThan coverage 0.88 "the coverage"
                  Expect.equal (setting "noise" posterior) "none" "it is deterministic"
              }

          test "no cap holds an inert input's length" {
              let points = Dense.points (Generator(Seed.create 2)) 6 80
              Expect.isGreaterThan
                  (median
                      "field.length.x5"
                      (fit (EmulatorModel.withEstimator Estimator.Ml quick) points (values friedman points)))
                  300.0
                  "the length"
          }

          for estimator, restricted in [ Estimator.Ml, false; Estimator.Reml, true ] do
              test $"the {estimator} estimate is a peak of the dense likelihood" {
                  let generator = Generator(Seed.create 3)
                  let rows, responses = Dense.runs generator (2 + generator.Below 2) (16 + generator.Below 20) 1
                  let posterior =
                      fit
                          (quick |> EmulatorModel.withEstimator estimator |> EmulatorModel.withNoise Noise.Constant)
                          rows[..0]
                          responses[0]
                  let fitted = (posterior.Fitted :?> SurfacePosterior).Surface.Process
                  let dense (logs: float[]) =
                      Dense.logLikelihood
                          restricted
                          fitted.Basis
                          (Dense.withValues (Array.map exp logs) fitted.Field)
                          rows[..0]
                          responses[0]
                  matchesDifferences 2e-3 dense (Array.map log (Field.values fitted.Field)) (Array.zeroCreate 4)
                  near
                      1e-7
                      (dense (Array.map log (Field.values fitted.Field)))
                      (float (setting "logLikelihood" posterior))
                      "the value that is reported"
              }

          test "noise is found without replicates, and only observed predictions have it" {
              let generator = Generator(Seed.create 4)
              let points = Dense.points generator 1 150
              let posterior = fit standard points (values (fun x -> sin (6.0 * x[0]) + 0.2 * generator.Normal()) points)
              nearRelative 0.15 0.2 (median "noise.sd" posterior) "the noise"
              Expect.isLessThan (Mixture.sd (predict posterior id [| [| 0.5 |] |]).[0]) 0.07 "the response"
              nearRelative 0.15 0.2 (Mixture.sd (predict posterior Query.observed [| [| 0.5 |] |]).[0]) "a new run"
          }

          test "replicates give a noise that follows the inputs" {
              let generator = Generator(Seed.create 5)
              let points = Dense.points generator 2 60 |> Points.pick (Array.init 360 (fun i -> i % 60))
              let posterior =
                  fit quick points (values (fun x -> 3.0 * x[1] + 0.05 * exp (3.0 * x[0]) * generator.Normal()) points)
              Expect.equal (setting "noise" posterior) "replicates" "it is chosen unasked"
              for x, found in
                  Array.zip
                      [| 0.1; 0.5; 0.9 |]
                      (predict posterior Query.observed [| [| 0.1; 0.5; 0.9 |]; Array.create 3 0.5 |]) do
                  nearRelative 0.25 (0.05 * exp (3.0 * x)) (Mixture.sd found) $"the sd at {x}"
          }

          test "given variances weigh the rows" {
              let columns = [ "x0", [| 0.0; 0.0; 1.0 |]; "v", [| 1.0; 4.0; 0.0 |] ]
              let model =
                  quick
                  |> EmulatorModel.withNoise (Noise.Given "v")
                  |> EmulatorModel.withPrior "field.sd" (Prior.fixedAt 1e4)
                  |> EmulatorModel.withPrior "field.length" (Prior.fixedAt 0.1)
              let found =
                  predict (ok (Emulator.fit execution model columns [| 0.0; 5.0; 7.0 |])) id [| [| 0.0; 1.0 |] |]
              near 1e-4 1.0 (Mixture.mean found[0]) "the precision-weighted mean"
              near 1e-4 (sqrt 0.8) (Mixture.sd found[0]) "its sd"
              near 1e-6 7.0 (Mixture.mean found[1]) "the exact run"
          }

          test "a prior moves the estimate, and a power is fitted" {
              let points = Dense.points (Generator(Seed.create 6)) 2 50
              let response = values kinked points
              nearRelative
                  0.01
                  0.05
                  (median
                      "field.length.x1"
                      (fit
                          (EmulatorModel.withPrior "field.length.x1" (Prior.logNormal (log 0.05) 0.002) quick)
                          points
                          response))
                  "a tight prior"
              let power =
                  median
                      "field.power"
                      (fit
                          (EmulatorModel.withKernels [ ok (Kernel.parse "power-exponential") ] standard)
                          points
                          response)
              Expect.isTrue (power > 1.0 && power < 2.0) $"the power is {power}"
          }

          test "two stages cover what their screened inputs do" {
              let generator = Generator(Seed.create 7)
              let f (x: float[]) = 5.0 * x[0] * x[0] + 3.0 * x[1] + 0.2 * sin (6.2832 * 2.0 * x[2]) * x[3]
              let points = Dense.points generator 4 150
              let posterior = fit (EmulatorModel.twoStage None quick) points (values f points)
              Expect.equal
                  ((posterior.Fitted :?> SurfacePosterior).Surface.Process.Field.Lengths
                   |> Array.map System.Double.IsFinite)
                  [| true; true; false; false |]
                  "the kept inputs"
              near 0.05 0.94 (snd (scored posterior f (Dense.points generator 4 1000))) "the coverage"
          }

          test "Vecchia's approximation is announced, and nearly as good" {
              let generator = Generator(Seed.create 8)
              let points, at = Dense.points generator 2 500, Dense.points generator 2 300
              let model = EmulatorModel.withNoise Noise.Absent quick
              let approximate =
                  fit
                      (model |> EmulatorModel.withApproximation Approximation.Vecchia |> EmulatorModel.withNeighbours 40)
                      points
                      (values kinked points)
              Expect.exists approximate.Notes (fun note -> note.Contains "Vecchia") "the note"
              let (error, coverage), (exactError, exactCoverage) =
                  scored approximate kinked at, scored (fit model points (values kinked points)) kinked at
              Expect.isLessThan error (1.15 * exactError) "the error"
              near 0.03 exactCoverage coverage "the coverage"
          }

          forAllFilled
              "units, origin, the order of rows and threads change nothing"
              4
              (Cases.pair (Cases.count 2 3) (Cases.count 16 35))
              (fun (inputs, count) generator ->
                  let rows, responses = Dense.runs generator inputs count 1
                  let at, order = Dense.points generator rows.Length 5, generator.Permutation responses[0].Length
                  let expected = predict (fit standard rows responses[0]) Query.observed at
                  let shuffled =
                      ok (
                          Emulator.fit
                              (Execution.withThreads 1 execution)
                              standard
                              (named (Points.pick order rows))
                              (Indices.pick order responses[0])
                      )
                  Expect.equal
                      (predict shuffled Query.observed at |> Array.map Mixture.components)
                      (Array.map Mixture.components expected)
                      "shuffled, on one thread"
                  let moved = Array.mapi (fun k -> Array.map (fun x -> if k = 0 then 1e-12 * x else 1e12 * (x + 1e3)))
                  for a, b in
                      Array.zip
                          expected
                          (predict
                              (fit standard (moved rows) (responses[0] |> Array.map (fun y -> 1e-9 * (y + 1e4))))
                              Query.observed
                              (moved at)) do
                      near (1e-3 * Mixture.sd a) (Mixture.mean a) (1e9 * Mixture.mean b - 1e4) "the mean"
                      nearRelative 1e-3 (Mixture.sd a) (1e9 * Mixture.sd b) "the sd")

          test "duplicates, a constant input, a straight line and a constant are ordinary" {
              let x = Array.append (Array.init 10 float) [| 3.0; 3.0; 5.0 + 1e-13 |]
              let points = [| x; Array.create x.Length 2.0 |]
              for trend in [ Trend.Constant; Trend.Linear; Trend.Quadratic ] do
                  for slope in [ 3.0; 0.0 ] do
                      let posterior =
                          fit
                              (EmulatorModel.withTrend trend standard)
                              points
                              (x |> Array.map (fun v -> slope * v + 1.0))
                      Expect.isEmpty posterior.Warnings "no warning"
                      for at, found in
                          Array.zip [| 3.0; 4.5 |] (predict posterior id [| [| 3.0; 4.5 |]; [| 2.0; 2.0 |] |]) do
                          near 1e-4 (slope * at + 1.0) (Mixture.mean found) "the line"
                          Expect.isTrue (Mixture.sd found >= 0.0 && Mixture.sd found < 1e-3) "the sd"
          }

          test "what cannot be fitted is refused with its cause" {
              let x, y = [ "x", [| 0.0; 1.0; 2.0; 2.0 |] ], [| 0.0; 1.0; 0.0; 1.0 |]
              for count in 1..2 do
                  refused
                      "too few runs"
                      (Emulator.fit execution standard [ "x", Array.init count float ] (Array.init count float))
              refused "from 1 to" (Emulator.fit execution standard [ "x", [||] ] [||])
              refused "at least one input" (Emulator.fit execution standard [] y)
              refused "not a finite number" (Emulator.fit execution standard x [| 0.0; infinity; 0.0; 1.0 |])
              refused "x = 2" (Emulator.fit execution (EmulatorModel.withNoise Noise.Absent standard) x y)
              refused "--replicates" (Emulator.fit execution (EmulatorModel.withNoise Noise.Replicates standard) x y)
              refused
                  "negative"
                  (Emulator.fit
                      execution
                      (EmulatorModel.withNoise (Noise.Given "v") standard)
                      (("v", [| 1.0; -1.0; 1.0; 1.0 |]) :: x)
                      y)
              refused
                  "does not have"
                  (Emulator.fit execution (EmulatorModel.withPrior "own.sd" (Prior.fixedAt 1.0) standard) x y)
              refused
                  "limited to 12000"
                  (Emulator.fit
                      execution
                      (EmulatorModel.withApproximation Approximation.Exact standard)
                      [ "x", Array.init 12001 float ]
                      (Array.init 12001 (float >> sin)))
          } ]
