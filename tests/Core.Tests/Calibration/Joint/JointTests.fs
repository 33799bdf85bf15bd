module Core.Tests.JointTests

open System
open Calib.Core
open Core.Tests.JointCases
open Expecto
open MathNet.Numerics.Distributions

let private fit (model: JointModel) (data: JointData) = ok (Joint.fit Execution.standard model data)

/// A mean agrees with the reference to four standard errors, plus the reference's own error and rounding.
let private agrees (posterior: Posterior) (name: string, mean: float, slack: float) =
    let found = estimate posterior name
    near (4.0 * found.Sd / sqrt found.Ess.Value + slack) mean found.Mean name

/// Everything but the simulator is drawn from the default priors. Gives each parameter's posterior
/// probability below its true value, and the width of its 90% interval.
let private repeat (index: int) =
    let generator, random = Generator(Seed.create (1000 + index)), Random index
    let runs, field =
        hypercube generator 35 5, hypercube generator 15 3 |> Array.map (Array.map (fun x -> 0.05 + 0.9 * x))
    let size, truth =
        Statistics.sd (outputs runs),
        runs[3..] |> Array.map (fun ran -> Array.min ran + Statistics.span ran * generator.Uniform())
    let powers = Array.init 3 (fun _ -> 1.0 + Beta.Sample(random, 5.0, 2.0))
    let scales =
        powers
        |> Array.mapi (fun k power -> (0.5 * Statistics.span runs[k] * exp (generator.Normal())) ** -power)
    let sites = Array.transpose field
    let correlation = Matrix(15, 15)
    Joint.correlation scales powers sites sites
    |> Array.iteri (fun i row -> row.CopyTo(correlation.Data, i * correlation.Stride))
    let root = (Cholesky.regularised Workspace.Lasting 1e-12 correlation).Value
    let discrepancy =
        Vector.scaled (0.3 * size * exp (1.25 * generator.Normal())) (Cholesky.colour root (generator.Normals 15))
    let noise = 0.1 * size * exp (2.0 * generator.Normal())
    let response =
        Array.init 30 (fun i ->
            simulate (Array.append sites[i % 15] truth) + discrepancy[i % 15] + noise * generator.Normal())
    let data =
        ok (
            JointData.create
                (named (field |> Array.map (fun x -> Array.append x x)))
                response
                (named runs)
                (outputs runs)
        )
    let posterior =
        ok (
            Joint.fit
                (Execution.inner Execution.standard)
                (brief 200 (JointModel.withSeed index JointModel.standard))
                data
        )
    Array.map2
        (fun name value ->
            let found = estimate posterior name
            Mixture.cdf found.Marginal (found.Transform.Coordinate value), found.Quantile 0.95 - found.Quantile 0.05)
        [| "a"; "b" |]
        truth

[<Tests>]
let tests =
    testList
        "Joint fit"
        [ for name, sampling in
              [ "the default sampler", Sampling.standard; "Gibbs", Sampling.withGibbs Sampling.standard ] do
              test $"under the preset, {name} finds the reference posterior of the ball data" {
                  let posterior =
                      fit (JointModel.standard |> JointModel.fbc |> JointModel.withSampling sampling) (ball ())
                  Expect.isEmpty posterior.Warnings "warnings"
                  [ "gravity", 9.055, 0.04
                    "thetaS1", 4.16, 0.02
                    "thetaS2", 0.704, 0.004
                    "alphaS1", 1.889, 0.001
                    "alphaS2", 1.843, 0.002
                    "thetaB1", 0.72, 0.015
                    "alphaB1", 1.744, 0.004
                    "sigma2S", 0.0864, 0.0003
                    "sigma2E", 0.103, 0.001
                    "muB", -0.106, 0.004 ]
                  |> List.iter (agrees posterior)
                  let gravity, heights = estimate posterior "gravity", [ "height", [| 2.2; 2.4 |] ]
                  near 0.1 1.936 gravity.Sd "sd"
                  for p, value, tolerance in [ 0.1, 6.75, 0.12; 0.5, 8.70, 0.2; 0.9, 11.98, 0.3 ] do
                      near tolerance value (gravity.Quantile p) $"quantile {p}"
                  for mean, sd, found in
                      Array.zip3 [| 0.6890; 0.7274 |] [| 0.0223; 0.0222 |] (predict posterior id heights) do
                      near 0.001 mean (Mixture.mean found) "predicted mean"
                      near 0.0007 sd (Mixture.sd found) "predicted sd"
                  near 0.001 0.0727 (Mixture.sd (predict posterior Query.observed heights).[0]) "sd with noise"
              }
          // CALIB_REPEATS=400 narrows the tolerance, which is three binomial standard errors.
          test "90% intervals cover at that rate when the discrepancy is drawn from the prior" {
              let repeats =
                  Environment.GetEnvironmentVariable "CALIB_REPEATS"
                  |> Option.ofObj
                  |> Option.fold (fun _ text -> int text) 64
              let ranks, widths = Array.unzip (Array.concat (Execution.init Execution.standard repeats repeat))
              let covered = ranks |> Array.map (fun rank -> if 0.05 < rank && rank < 0.95 then 1.0 else 0.0)
              if repeats > 64 then
                  printfn
                      $"{Statistics.mean covered} of {covered.Length} intervals cover, with mean width {Statistics.mean widths}"
              near (3.0 * sqrt (0.09 / float covered.Length)) 0.9 (Statistics.mean covered) "coverage"
              // Uniform ranks lie a quarter from the middle on average. Intervals a third too wide or narrow fail this.
              let distances = ranks |> Array.map (fun rank -> abs (rank - 0.5))
              near (3.0 * sqrt (1.0 / 48.0 / float ranks.Length)) 0.25 (Statistics.mean distances) "the ranks' spread"
              Expect.isLessThan (Statistics.mean widths) 0.6 "the mean width, against the prior's 0.87"
          }
          test "two values that fit equally well share the posterior" {
              let generator = Generator(Seed.create 2)
              let half, x = hypercube generator 15 2, Array.init 10 (fun i -> 0.1 + 0.08 * float i)
              let xs, slopes = Array.append half[0] half[0], Array.append half[1] (Vector.scaled -1.0 half[1])
              let data =
                  JointData.create
                      [ "x", x ]
                      (Vector.plus (Vector.scaled 0.36 x) 0.01 (generator.Normals 10))
                      [ "x", xs; "a", slopes ]
                      (Array.map2 (fun x a -> a * a * x) xs slopes)
              let model = JointModel.standard |> JointModel.withInputs [] |> JointModel.withKernel Kernel.matern52
              let a = estimate (fit model (ok data)) "a"
              near 0.03 -0.6 (a.Quantile 0.25) "the lower mode"
              near 0.03 0.6 (a.Quantile 0.75) "the upper mode"
              near 0.05 0.5 (Mixture.cdf a.Marginal 0.0) "the lower mode's share"
          }
          test "units, origin, the order of rows and columns, and threads change nothing" {
              let generator, model = Generator(Seed.create 3), brief 60 JointModel.standard
              let data = small generator
              let runs, rows = generator.Permutation 14, generator.Permutation 9
              let moved (order: int[]) =
                  Array.rev
                  >> Array.map (fun (name, values) ->
                      name, Indices.pick order values |> Array.map (fun x -> 1e12 * (x + 3.0)))
              let shrunk (order: int[]) = Indices.pick order >> Array.map (fun y -> 1e-12 * (y - 5.0))
              let other =
                  ok (
                      JointData.create
                          (moved rows data.Field)
                          (shrunk rows data.Response)
                          (moved runs data.Runs)
                          (shrunk runs data.Output)
                  )
              let first, second =
                  fit model data, ok (Joint.fit (Execution.withThreads 1 Execution.standard) model other)
              nearRelative 1e-9 (1e12 * ((estimate first "b").Mean + 3.0)) (estimate second "b").Mean "a parameter"
              nearRelative 1e-9 (1e-12 * (estimate first "noise.sd").Mean) (estimate second "noise.sd").Mean "the noise"
              nearRelative
                  1e-9
                  (1e12 * (estimate first "own.length.y").Mean)
                  (estimate second "own.length.y").Mean
                  "a length"
              let at (posterior: Posterior) (columns: (string * float[])[]) = (predict posterior id columns)[0]
              nearRelative
                  1e-9
                  (1e-12 * Mixture.sd (at first data.Field))
                  (Mixture.sd (at second (moved [| 0 |] data.Field)))
                  "a prediction's sd"
          }
          test "a prior for one quantity comes before its class's, and sets its name and scale" {
              let model =
                  brief 100 JointModel.standard
                  |> JointModel.withPrior "thetaS2" (Prior.uniform 5.0 6.0)
                  |> JointModel.withPrior "thetaS" (Prior.uniform 1.0 2.0)
                  |> JointModel.withPrior "field.length.b" (Prior.uniform 30.0 31.0)
                  |> JointModel.withPrior "own.power" (Prior.fixedAt 2.0)
                  |> JointModel.withPrior "noise.variance" (Prior.uniform 4.0 4.41)
              let posterior = fit model (small (Generator(Seed.create 5)))
              for name, centre, reach in
                  [ "thetaS1", 1.5, 0.5; "thetaS2", 5.5, 0.5; "field.length.b", 30.5, 0.5; "noise.sd", 2.05, 0.05 ] do
                  near reach centre (estimate posterior name).Mean name
              Expect.isNone (Posterior.tryFind "own.power.x" posterior) "a fixed quantity is not reported"
          }
          test "the plug-in prediction is at the draw of highest log posterior" {
              let data = small (Generator(Seed.create 6))
              let posterior = fit (brief 100 JointModel.standard) data
              let draws = posterior.Draws.Value
              let fixedAt (model: JointModel) (name: string, value: float) =
                  JointModel.withPrior name (Prior.fixedAt value) model
              let best =
                  Seq.zip (List.take (draws.Names.Length - 1) draws.Names) (Array.maxBy Array.last draws.Values[0])
              let expected = predict (fit (Seq.fold fixedAt (brief 4 JointModel.standard) best) data) id data.Field
              for one, other in Array.zip expected (predict posterior Query.plugIn data.Field) do
                  near 1e-7 (Mixture.mean one) (Mixture.mean other) "mean"
                  near 1e-7 (Mixture.sd one) (Mixture.sd other) "sd"
          } ]
