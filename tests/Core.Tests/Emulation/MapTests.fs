module Core.Tests.MapTests

open Calib.Core
open Expecto
open MathNet.Numerics.LinearAlgebra

let private run = Execution.standard
let private named (points: float[][]) = [ "x", points[0]; "y", points[1] ]
let private scattered (generator: Generator) (count: int) =
    Array.init 2 (fun _ -> Array.init count (fun _ -> generator.Uniform()))

let private matern (length: float) (a: float[][]) (b: float[][]) =
    Matrix<float>
        .Build.Dense(
            a[0].Length,
            b[0].Length,
            fun i j ->
                let d = sqrt (3.0 * (pown (a[0][i] - b[0][j]) 2 + pown (a[1][i] - b[1][j]) 2)) / length
                (1.0 + d) * exp -d
        )

let private identity (size: int) = Matrix<float>.Build.DenseIdentity size
let private vector (values: float[]) = Vector<float>.Build.DenseOfArray values

/// A sloping field with noise, whose last two samples repeat the first place.
let private samples (seed: int) (count: int) =
    let generator = Generator(Seed.create seed)
    let points =
        scattered generator (count - 2)
        |> Array.map (fun column -> Array.append column [| column[0]; column[0] |])
    let noisy =
        (matern 0.3 points points + 0.04 * identity count).Cholesky().Factor
        * vector (generator.Normals count)
    points, Vector.plus (noisy.ToArray()) 2.0 points[0]

/// Universal kriging with a linear trend, by the textbook: the restricted log likelihood, the means and the covariance.
let private dense (points: float[][]) (values: float[]) (sd: float, length: float, noise: float) (at: float[][]) =
    let terms (some: float[][]) =
        Matrix<float>.Build.DenseOfColumnArrays(Array.append [| Array.create some[0].Length 1.0 |] some)
    let factor, h =
        (sd * sd * matern length points points + noise * noise * identity values.Length).Cholesky(), terms points
    let gram, cross = h.Transpose() * factor.Solve h, sd * sd * matern length points at
    let slopes = gram.Solve(h.Transpose() * factor.Solve(vector values))
    let residuals, left = vector values - h * slopes, (terms at).Transpose() - h.Transpose() * factor.Solve cross
    -0.5 * (factor.DeterminantLn + log (gram.Determinant()) + residuals * factor.Solve residuals),
    terms at * slopes + cross.Transpose() * factor.Solve residuals,
    sd * sd * matern length at at - cross.Transpose() * factor.Solve cross
    + left.Transpose() * gram.Solve left

let private smooth = MapModel.standard |> MapModel.withKernel Kernel.matern32
let private having priors model =
    List.fold (fun model (name, prior) -> MapModel.withPrior name prior model) model priors
let private known =
    smooth
    |> having [ "field.sd", Prior.fixedAt 1.0; "field.length", Prior.fixedAt 0.3; "noise.sd", Prior.fixedAt 0.2 ]
let private fit model (points, values) = ok (FieldMap.fit run model (named points) values)
let private predict posterior points = (ok (Posterior.predict run posterior (ok (Query.at (named points))))).All
let private targets = [| [| 0.5; 0.02; 0.9; 1.3 |]; [| 0.5; 0.97; 0.3; 1.2 |] |]

let private agree (tolerance: float) (expected: Mixture[]) (actual: Mixture[]) =
    for a, b in Array.zip expected actual do
        near (tolerance * Mixture.sd a) (Mixture.mean a) (Mixture.mean b) "mean"
        nearRelative tolerance (Mixture.sd a) (Mixture.sd b) "sd"

/// A plain grid over the logarithms of the three hyperparameters.
let private matchesBruteForce (sd: Prior, length: Prior, noise: Prior) (integration: Integration) =
    let points, values = samples 3 20
    let axis (prior: Prior) =
        let unknown = Unknown.positive "" false prior
        let low, high =
            log (unknown.Transform.Value(Unknown.quantile unknown 2e-4)),
            log (unknown.Transform.Value(Unknown.quantile unknown 0.9998))
        [| for k in 0.5 .. 15.5 ->
               let value = exp (low + (high - low) * k / 16.0) in value, Prior.logDensity prior value + log value |]
    let cells =
        [| for s, a in axis sd do
               for l, b in axis length do
                   for n, c in axis noise ->
                       let value, means, covariance = dense points values (s, l, n) targets in
                       value + a + b + c, n, means, covariance |]
    let weights = Statistics.weights (cells |> Array.map (fun (value, _, _, _) -> value))
    let posterior =
        fit
            (smooth
             |> having [ "field.sd", sd; "field.length", length; "noise.sd", noise ]
             |> MapModel.withIntegration integration)
            (points, values)
    predict posterior targets
    |> agree
        0.04
        (Array.init 4 (fun t ->
            Mixture.create (
                Array.map2
                    (fun w (_, _, means: Vector<float>, covariance: Matrix<float>) ->
                        w, means[t], sqrt covariance[t, t])
                    weights
                    cells
            )))
    nearRelative
        0.04
        (Vector.dot weights (cells |> Array.map (fun (_, n, _, _) -> n)))
        (Posterior.tryFind "noise.sd" posterior).Value.Mean
        "noise.sd"

[<Tests>]
let tests =
    testList
        "Map"
        [ test "is universal kriging at fixed hyperparameters, with repeated places" {
              let points, values = samples 1 40
              let _, means, covariance = dense points values (1.0, 0.3, 0.2) targets
              agree
                  1e-9
                  (Array.init 4 (fun t -> Mixture.normal means[t] (sqrt covariance[t, t])))
                  (predict (fit known (points, values)) targets)
          }
          test "integrates as a plain grid does" {
              matchesBruteForce
                  (Prior.logNormal 0.0 0.7, Prior.logNormal -1.0 0.7, Prior.logNormal -1.5 0.7)
                  Integration.Auto
          }
          test "integrates under bounded priors" {
              matchesBruteForce (Prior.gamma 8.0 0.15, Prior.uniform 0.1 1.0, Prior.uniform 0.1 0.5) Integration.Grid
          }
          test "few nodes predict as many do" {
              let points, values = samples 2 500
              let sites = Sites.gather (Seed.create 1) points [| values |]
              let candidate, posterior =
                  (fst (MapSearch.run run smooth [| "x"; "y" |] sites))[0], fit smooth (points, values)
              let cloud =
                  Integrator.integrate run (Seed.create 1) Integration.Grid candidate.Target.Target candidate.Modes
              let many =
                  MapPosterior
                      { (posterior.Fitted :?> MapPosterior).Saved with
                          Nodes = MapNodes.choose run (Seed.create 1) 1000 1.0 candidate cloud }
              agree 0.03 (predict (Posterior(many, posterior.Findings)) targets) (predict posterior targets)
          }
          test "leaving one out is a refit without it" {
              let points, values = samples 4 25
              let map = (fit known (points, values)).Fitted :?> MapPosterior
              let site, check =
                  map.LeaveOneOut |> Array.find (fun (site, _) -> map.Mode.Sites.Points.[0].[site] = points[0][5])
              let rest = Array.except [ 5 ] [| 0..24 |]
              let _, means, covariance =
                  dense
                      (Points.pick rest points)
                      (Indices.pick rest values)
                      (1.0, 0.3, 0.2)
                      (Points.pick [| site |] map.Mode.Sites.Points)
              agree 1e-8 [| Mixture.normal means[0] (sqrt (covariance[0, 0] + 0.04)) |] [| check |]
          }
          test "units, origin, row order and threads change nothing" {
              let points, values = samples 5 45
              let moved (some: float[][]) = some |> Array.map (Array.map (fun x -> 6.5e6 + 1e3 * x))
              let order = Generator(Seed.create 1).Permutation 45
              let other =
                  FieldMap.fit
                      (Execution.withThreads 1 run)
                      MapModel.standard
                      (named (moved (Points.pick order points)))
                      (Indices.pick order values |> Array.map (fun z -> 1e-12 * z + 1e-9))
              predict (ok other) (moved targets)
              |> Array.map (fun found -> Mixture.normal (1e12 * (Mixture.mean found - 1e-9)) (1e12 * Mixture.sd found))
              |> agree 1e-3 (predict (fit MapModel.standard (points, values)) targets)
          }
          test "the evidence finds the trend" {
              let generator = Generator(Seed.create 6)
              let points = scattered generator 60
              for name, trend in
                  [ "constant", (fun _ _ -> 5.0)
                    "linear", (fun x y -> 9.0 * (x - y))
                    "bilinear", (fun x y -> 40.0 * x * y)
                    "quadratic", (fun x y -> 40.0 * x * x + y) ] do
                  let values = Array.map2 (fun x y -> trend x y + generator.Normal()) points[0] points[1]
                  Expect.contains
                      (fit
                          (MapModel.choosingTrend known
                           |> having [ "noise.sd", Prior.fixedAt 1.0; "field.length", Prior.fixedAt 0.05 ])
                          (points, values))
                          .Findings.Settings
                      ("trend", name)
                      name
          }
          test "simulations have the posterior's mean and covariance" {
              let points, values = samples 7 30
              let at =
                  Array.map2
                      Array.append
                      [| [| 0.5; 0.55; 1.2; points[0][3] |]; [| 0.5; 0.5; 1.0; points[1][3] |] |]
                      (scattered (Generator(Seed.create 8)) 150)
              let _, means, covariance = dense points values (1.0, 0.3, 0.2) at
              let draws = ok (FieldMap.simulate run 1 1000 (fit known (points, values)) (ok (Query.at (named at))))
              let found = Statistics.weightedCovariance (Array.create 1000 1.0) draws
              for i in 0..5 do
                  near (0.11 * sqrt covariance[i, i]) means[i] (Statistics.mean (Points.row draws i)) "mean"
                  for j in 0..i do
                      near (0.15 * sqrt (covariance[i, i] * covariance[j, j])) covariance[i, j] found[i, j] "covariance"
          }
          test "many samples are mapped from their neighbours" {
              let generator = Generator(Seed.create 9)
              let points, at = scattered generator 3200, scattered generator 200
              let truth (some: float[][]) = Array.map2 (fun x y -> sin (9.0 * x) * cos (7.0 * y)) some[0] some[1]
              let posterior =
                  fit
                      (MapModel.withKernel Kernel.matern52 MapModel.standard)
                      (points, Vector.plus (truth points) 0.1 (generator.Normals 3200))
              let scores = Scores.ofPredictions 0.95 (predict posterior at) (truth at)
              Expect.isTrue
                  (scores.Rmse < 0.035 && scores.Coverage > 0.9)
                  $"RMSE {scores.Rmse}, coverage {scores.Coverage}"
              nearRelative 0.05 0.1 (Posterior.tryFind "noise.sd" posterior).Value.Mean "noise.sd"
          }
          test "a variogram's bins hold their upper bounds" {
              let found =
                  ok (
                      Variogram.estimate
                          run
                          Trend.Constant
                          (Some 0.1)
                          (Some 0.3)
                          [ "x", [| 0.0; 0.1; 0.2; 0.1 + 0.2; 0.7 |] ]
                          [| 0.0; 1.0; 3.0; 6.0; 9.0 |]
                  )
              Expect.equal
                  [ for pairs, _, gamma in found.Bins -> pairs, System.Math.Round(gamma, 9) ]
                  [ 3.0, 2.333333333; 2.0, 8.5; 1.0, 18.0 ]
                  "pairs and gamma"
          }
          test "a variogram's curve is recovered, and centres the priors" {
              let curve = VariogramCurve(Kernel.matern32, 0.09, 4.0, 0.25, 0.0)
              let bins = ok (Variogram.ofBins [ for d in 0.05..0.05..1.0 -> 100.0, d, curve.At d ])
              let found = ok (Variogram.fit MapModel.standard.Kernels bins)
              for expected, actual in [ 0.09, found.Nugget; 4.0, found.Sill; 0.25, found.Length ] do
                  nearRelative 1e-3 expected actual "the curve"
              let map = (fit (MapModel.withVariogram bins smooth) (samples 1 20)).Fitted :?> MapPosterior
              for (_, prior), centre in Array.zip map.Priors [| 2.0; 0.3; 0.25 |] do
                  near 0.01 0.5 (Prior.cdf prior centre) "the prior's median"
          } ]
