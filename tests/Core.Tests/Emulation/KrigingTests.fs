module Core.Tests.KrigingTests

open Calib.Core
open Expecto

let private execution = Execution.standard

let private setUp case (generator: Generator) (neighbours: int) =
    let rows, values, field = Dense.case case generator 1
    let sites = Sites.gather (Seed.create 1) rows values
    let fitted =
        { Sites = sites
          Basis = TrendBasis.create Trend.Linear sites.Points
          Field = field
          Neighbours = neighbours
          Uncertainty = [||]
          Inducing = 0 }
    rows, values[0], fitted, Dense.points generator rows.Length 7

let private rough = (Kernel.matern32, [| 0.5; 0.9 |]), 24, (1.0, 0.2)

let private covarianceOf (kriging: Kriging) (points: float[][]) =
    let at = kriging.Project Workspace.Lasting points
    Projection.covariance Workspace.Lasting at at

let private same (tolerance: float) (expected: float[]) (actual: float[]) =
    near tolerance 0.0 (Vector.largest (Vector.minus expected actual))

/// 400 sites in a unit square, and the patches of a grid whose side is `side`.
let private patched (kernel: Kernel) (noise: float) (side: float) =
    let generator = Generator(Seed.create 3)
    let places = Array.init 2 (fun _ -> Array.init 400 (fun _ -> generator.Uniform()))
    let sites = Sites.gather (Seed.create 1) places [| generator.Normals 400 |]
    let field = { Kernel = kernel; Sd = 2.0; Lengths = [| 0.15; 0.1 |]; Noise = noise; Jitter = 1e-12 }
    let fitted =
        { Sites = sites
          Basis = TrendBasis.create Trend.Linear sites.Points
          Field = field
          Neighbours = 0
          Uncertainty = [||]
          Inducing = 0 }
    let grid =
        [| (fun k -> k / 51); (fun k -> k % 51) |]
        |> Array.map (fun step -> Array.init 2601 (fun k -> side * float (step k) / 50.0))
    Kriging.condition execution fitted, Patches.split field.Lengths sites grid

[<Tests>]
let tests =
    testList
        "Kriging"
        [ forAllFilled
              "means, variances and covariances are those of the dense bordered system"
              30
              Cases.processes
              (fun case generator ->
                  let rows, response, fitted, at = setUp case generator 0
                  let kriging, (means, covariance) =
                      Kriging.condition execution fitted, Dense.krige fitted.Basis fitted.Field rows response at
                  same 1e-9 means (kriging.Predict execution true at).Means "the means"
                  same 1e-9 means (kriging.Means execution at) "the quick means"
                  same
                      1e-9
                      (covariance.Diagonal().ToArray())
                      (kriging.Predict execution true at).Variances
                      "the variances"
                  Dense.agrees 1e-9 covariance (covarianceOf kriging at) "the covariance")

          forAllFilled
              "leave-one-out in closed form is refitting without each site"
              10
              Cases.processes
              (fun case generator ->
                  let _, _, fitted, _ = setUp case generator 0
                  let found, count = (Kriging.condition execution fitted).LeaveOneOut execution, fitted.Sites.Count
                  for i in 0..3 .. count - 1 do
                      let rest =
                          Kriging.condition
                              execution
                              { fitted with Sites = Sites.pick (Indices.indicesWhere count ((<>) i)) fitted.Sites }
                      let expected = rest.Predict execution true (Points.slice i 1 fitted.Sites.Points)
                      same
                          1e-9
                          [| expected.Means[0]; expected.Variances[0] |]
                          [| found.Means[i]; found.Variances[i] |]
                          $"site {i}")

          forAllFilled
              "uncertain hyperparameters add twice the squared slope of the mean"
              10
              Cases.processes
              (fun case generator ->
                  let _, _, fitted, at = setUp case generator 0
                  let slots = Field.values fitted.Field
                  let direction = generator.Normals slots.Length
                  let moved (step: float) =
                      (Kriging.condition
                          execution
                          { fitted with
                              Field =
                                  Dense.withValues
                                      (Array.map2 (fun slot d -> slot * exp (step * d)) slots direction)
                                      fitted.Field })
                          .Means
                          execution
                          at
                  let kriging =
                      Kriging.condition
                          execution
                          { fitted with Uncertainty = direction |> Array.map (fun d -> Vector.scaled d direction) }
                  let added =
                      Vector.minus
                          (kriging.Predict execution false at).Variances
                          (kriging.Predict execution true at).Variances
                  same
                      1e-6
                      (Vector.minus (moved 1e-5) (moved -1e-5)
                       |> Array.map (fun change -> 2.0 * pown (change / 2e-5) 2))
                      added
                      "the added variance")

          forAllFilled "from all its neighbours, the approximation is exact" 10 Cases.processes (fun case generator ->
              let rows, response, fitted, at = setUp case generator 100
              let small = Points.pick (Array.init 16 id) rows
              let sites = Sites.gather (Seed.create 1) small [| response[..15] |]
              let kriging, (means, covariance) =
                  Kriging.condition execution { fitted with Sites = sites },
                  Dense.krige fitted.Basis fitted.Field small response[..15] at
              same 1e-9 means (kriging.Predict execution true at).Means "the means"
              same 1e-9 (covariance.Diagonal().ToArray()) (kriging.Predict execution true at).Variances "the variances")

          forAllFilled
              "a reduced posterior is close to the exact one, with noise or without"
              20
              Cases.processes
              (fun case generator ->
                  let _, _, noisy, at = setUp case generator 0
                  let exact =
                      { noisy with
                          Field = { noisy.Field with Noise = 0.0; Kernel = Kernel.matern32 }
                          Sites = Sites.withKnown noisy.Sites.Known noisy.Sites }
                  for fitted in [ noisy; exact ] do
                      let kriging, reduced =
                          Kriging.condition execution fitted,
                          Projection.reduced 100 fitted.Basis fitted.Sites fitted.Field Workspace.Lasting at
                      same 0.02 (kriging.Means execution at) reduced.Means "the means"
                      Dense.agrees
                          0.01
                          (Dense.ofMatrix (covarianceOf kriging at))
                          (Projection.covariance Workspace.Lasting reduced reduced)
                          "the covariance")

          forAllFilled
              "through enough inducing points, the trend and leave-one-out are close to the exact ones"
              10
              Cases.processes
              (fun case generator ->
                  let _, _, fitted, _ = setUp case generator 0
                  let exact, sparse =
                      Kriging.condition execution fitted,
                      Kriging.condition execution { fitted with Neighbours = 5; Inducing = 100 }
                  same 0.02 (fst exact.Coefficients) (fst sparse.Coefficients) "the coefficients"
                  Dense.agrees
                      0.02
                      (Dense.ofMatrix (snd exact.Coefficients))
                      (snd sparse.Coefficients)
                      "their precision"
                  same 0.02 (exact.LeaveOneOut execution).Means (sparse.LeaveOneOut execution).Means "the means"
                  same
                      0.02
                      (exact.LeaveOneOut execution).Variances
                      (sparse.LeaveOneOut execution).Variances
                      "the variances")

          test "paths have the posterior's covariance, and find the same value where they return" {
              let generator, paths = Generator(Seed.create 4), 4000
              let _, _, fitted, at = setUp rough generator 0
              let kriging, draws = Kriging.condition execution fitted, FieldPaths(fitted.Field, paths)
              let draw (j: int) =
                  draws.Draw(
                      kriging.Project Workspace.Lasting (Points.pick (Array.create paths j) at),
                      generator.Normals paths
                  )
              let values, expected = Array.init 7 draw, covarianceOf kriging at
              for a in 0..6 do
                  for b in 0..a do
                      near
                          (0.08 * sqrt (expected[a, a] * expected[b, b]))
                          expected[a, b]
                          (Vector.dot values[a] values[b] / float paths)
                          $"points {a} and {b}"
              same (0.01 * sqrt expected[2, 2]) values[2] (draw 2) "the second visit"
          }

          test "paths still have the right variance after their memory has filled" {
              let generator, paths = Generator(Seed.create 5), 1000
              let _, _, fitted, _ = setUp rough generator 0
              let field = { fitted.Field with Kernel = Kernel.exponential }
              let kriging, draws, walk =
                  Kriging.condition execution { fitted with Field = field },
                  FieldPaths(field, paths),
                  Dense.points generator field.Lengths.Length 80
              let values =
                  Array.init 80 (fun j ->
                      draws.Draw(
                          kriging.Project Workspace.Lasting (Points.pick (Array.create paths j) walk),
                          generator.Normals paths
                      ))
              near
                  0.05
                  1.0
                  (Array.map2
                      (fun path variance -> Statistics.variance path / variance)
                      values
                      (kriging.Predict execution true walk).Variances
                   |> Array.skip 50
                   |> Statistics.mean)
                  "the variance"
          }

          for kernel in [ Kernel.exponential; Kernel.matern32; Kernel.matern52 ] do
              test $"patches of a fine grid agree with exact kriging, under {kernel}" {
                  let kriging, patches = patched kernel 0.3 0.3
                  let members = patches |> Array.collect (fun patch -> patch.Members)
                  Expect.equal (Array.sort members) [| 0..2600 |] "each point is in one patch"
                  for patch in patches do
                      let exact = kriging.Predict execution true patch.Positions
                      let quick = Expect.wantSome (kriging.Patched patch) "the checks pass"
                      same 1e-9 exact.Means quick.Means "the means"
                      let excess = Array.map2 (fun a b -> a / b - 1.0) quick.Variances exact.Variances
                      Expect.isGreaterThan (Array.min excess) -1e-9 "no variance is too small"
                      Expect.isLessThan (Array.max excess) (3.0 * Patches.Tolerance) "the largest excess"
              }

          test "a patch on which far sites act in many ways is left to exact kriging" {
              let kriging, patches = patched Kernel.gaussian 1e-3 0.6
              Expect.all patches (fun patch -> patch.Around.Value.IsSome) "it is tried"
              Expect.all patches (fun patch -> (kriging.Patched patch).IsNone) "its checks fail"
          } ]
