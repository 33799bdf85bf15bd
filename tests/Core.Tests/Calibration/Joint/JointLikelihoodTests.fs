module Core.Tests.JointLikelihoodTests

open Calib.Core
open Core.Tests.JointCases
open Expecto
open MathNet.Numerics.LinearAlgebra

let private models =
    let withKernel (kernel: Kernel) = JointModel.withKernel kernel JointModel.standard
    [ "the default", JointModel.standard
      "the preset", JointModel.standard |> JointModel.fbc |> JointModel.withPrior "runs.sd" (Prior.logNormal -2.0 1.0)
      "mixed priors",
      JointModel.standard
      |> JointModel.withPrior "thetaS2" (Prior.gamma 2.0 1.0)
      |> JointModel.withPrior "a" (Prior.normal 0.5 0.1)
      |> JointModel.withPrior "noise.variance" (Prior.inverseGamma 3.0 0.1)
      |> JointModel.withInputs [ "z"; "x" ]
      "no discrepancy", JointModel.withInputs [] JointModel.standard
      "matern52", withKernel Kernel.matern52
      "separable matern32", withKernel (Kernel.separable Kernel.matern32)
      "gaussian", withKernel Kernel.gaussian ]

/// The slow twin: every row on its own, in one dense matrix. A row is its inputs and parameters, and its places if it
/// has a discrepancy.
type private Dense(data: JointData, layout: JointLayout, state: JointState) =
    let correlation (terms: JointKernel) (a: float[]) (b: float[]) =
        let parts = Array.init a.Length (fun k -> (abs (a[k] - b[k]) / terms.Lengths[k]) ** terms.Powers[k])
        if JointKernel.isPowered terms.Kernel || a.Length = 0 then
            exp -(Array.sum parts)
        else
            Kernel.correlation terms.Kernel terms.Lengths a b
    let rowsOf (columns: (string * float[])[]) (rulers: ColumnScaling[]) =
        Array.init (snd columns[0]).Length (Points.row (JointLayout.scaled columns rulers))
    let measured (columns: (string * float[])[]) =
        Array.map2
            (fun x places -> Some(Array.append x state.Parameters), Some places)
            (rowsOf columns layout.Inputs)
            (rowsOf columns layout.Places)
    let rows =
        Array.append
            (measured data.Field)
            (rowsOf data.Runs (Array.append layout.Inputs layout.Parameters) |> Array.map (fun p -> Some p, None))
    let covariance (a, b) (c, d) =
        state.SimulatorVariance * defaultArg (Option.map2 (correlation state.Simulator) a c) 0.0
        + state.DiscrepancyVariance * defaultArg (Option.map2 (correlation state.Discrepancy) b d) 0.0
    let noise (i: int) = if i < data.Response.Length then state.NoiseVariance else state.RunVariance
    let factor =
        CreateMatrix
            .Dense(rows.Length, rows.Length, fun i j -> covariance rows[i] rows[j] + (if i = j then noise i else 0.0))
            .Cholesky()
    let residuals =
        CreateVector.Dense(
            Array.append data.Response data.Output |> Array.map (fun y -> layout.Output.Scaled y - state.Mean)
        )

    member _.LogLikelihood = -0.5 * (factor.DeterminantLn + residuals.DotProduct(factor.Solve residuals))

    member _.Predict(part: Part, columns: (string * float[])[]) =
        measured columns
        |> Array.map (fun (x, places) ->
            let row = (if part = Part.Discrepancy then None else x), (if part = Part.Simulator then None else places)
            let towards = CreateVector.Dense(Array.map (covariance row) rows)
            let level =
                if part = Part.Discrepancy then
                    0.0
                else
                    layout.Output.Origin + layout.Output.Unit * state.Mean
            level + layout.Output.Unit * towards.DotProduct(factor.Solve residuals),
            layout.Output.Unit * sqrt (covariance row row - towards.DotProduct(factor.Solve towards)))

let private case (model: JointModel) (generator: Generator) =
    let data = small generator
    let target = JointTarget(model, JointLayout.create model data)
    data, target, JointDistances.create 0.0 target.Layout, Vector.scaled 0.4 (generator.Normals target.Free.Length)

[<Tests>]
let tests =
    testList
        "Joint likelihood"
        [ for name, model in models do
              property $"under {name}, it is the dense one through any run of cached moves" 3 (fun generator ->
                  let data, target, distances, start = case model generator
                  let likelihood = JointLikelihood distances
                  let step (point: float[]) _ =
                      let next = Modes.shift point (generator.Below point.Length) (0.3 * generator.Normal())
                      let state = target.State(target.Values next)
                      nearRelative
                          1e-7
                          (Dense(data, target.Layout, state).LogLikelihood)
                          (likelihood.At state)
                          "log likelihood"
                      if generator.Uniform() < 0.5 then
                          likelihood.Keep()
                          next
                      else
                          point
                  List.fold step start [ 1..25 ] |> ignore)
              property $"under {name}, its gradient matches differences" 4 (fun generator ->
                  let _, target, distances, point = case model generator
                  let walker = JointWalker(target, distances)
                  matchesDifferences 1e-4 walker.LogDensity point (walker.Gradient point))
              property $"under {name}, each part is predicted as by dense kriging" 3 (fun generator ->
                  let data, target, _, point = case model generator
                  let values, points = target.Values point, named (hypercube generator 11 3)
                  let posterior = Posterior(JointPosterior(target, data, 0.0, [| values |], values), Findings.Blank)
                  for part in [ Part.Response; Part.Simulator; Part.Discrepancy ] do
                      let expected = Dense(data, target.Layout, target.State values).Predict(part, points)
                      for (mean, sd), found in Array.zip expected (predict posterior (Query.ofPart part) points) do
                          near 1e-7 mean (Mixture.mean found) $"mean of {part}"
                          near 1e-7 sd (Mixture.sd found) $"sd of {part}")
          test "each coordinate keeps its prior's mass, and maps back to itself" {
              let _, target, _, _ = case JointModel.standard (Generator(Seed.create 1))
              for quantity in target.Free do
                  let low, high = JointCoordinate.quantile quantity 0.01, JointCoordinate.quantile quantity 0.99
                  let step = (high - low) / 4000.0
                  let heights =
                      Array.init 4000 (fun k -> exp (JointCoordinate.logPrior quantity (low + step * (float k + 0.5))))
                  near 1e-4 0.98 (quantity.Width * step * Array.sum heights) quantity.Scaling.Name
                  near
                      1e-9
                      high
                      (JointCoordinate.coordinate quantity (JointCoordinate.value quantity high))
                      quantity.Scaling.Name
          }
          test "under the preset, it has the reference value on the ball data" {
              let fixedAt (model: JointModel) (name: string, value: float) =
                  JointModel.withPrior name (Prior.fixedAt value) model
              let model =
                  List.zip
                      (List.ofArray (
                          "kappa thetaS1 thetaS2 alphaS1 alphaS2 thetaB alphaB sigma2S sigma2B sigma2E muB".Split ' '
                      ))
                      [ 0.3; 4.0; 0.7; 1.9; 1.85; 0.5; 1.8; 0.1; 0.5; 0.1; -0.1 ]
                  |> List.fold fixedAt (JointModel.fbc JointModel.standard)
              let draws = (ok (Joint.fit Execution.standard (brief 4 model) (ball ()))).Draws.Value
              near 1e-6 302.76421678 (draws.Trace(0, "log_posterior")[0]) "log likelihood"
          } ]
