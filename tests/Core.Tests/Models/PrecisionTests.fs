module Core.Tests.PrecisionTests

open Calib.Core
open Expecto
open FsCheck
open MathNet.Numerics.LinearAlgebra

let private dense (size: int) (entry: int -> int -> float) = Matrix<float>.Build.Dense(size, size, fun i j -> entry i j)

let private denseOf (precision: Precision) = dense precision.Size (fun i j -> precision[i, j])

/// A band matrix that its diagonal dominates, from a bandwidth and a row of four numbers for each index.
let private banded = Cases.pair (Cases.count 0 3) (Cases.array 4 14 (Cases.array 4 4 (Cases.between -1.0 1.0)))

let private bandsOf (bandwidth: int, rows: float[][]) =
    Array.init (bandwidth + 1) (fun d ->
        rows[.. rows.Length - 1 - d] |> Array.map (fun row -> row[d] + (if d = 0 then 7.5 else 0.0)))

let private fields = Cases.pair (Cases.mesh 20) (Cases.pair (Cases.size 1e-3 1e3) (Cases.size 0.03 30.0))

/// tau^2 K C^-1 K, written out from its definition.
let private spdeByDefinition (knots: float[]) (sd: float) (length: float) =
    let kappa = sqrt 3.0 / length
    let root = dense knots.Length (fun _ _ -> 0.0)
    let mass = dense knots.Length (fun _ _ -> 0.0)
    for cell in 0 .. knots.Length - 2 do
        let width = knots[cell + 1] - knots[cell]
        for i, other in [ cell, cell + 1; cell + 1, cell ] do
            mass[i, i] <- mass[i, i] + 0.5 * width
            root[i, i] <- root[i, i] + 1.0 / width + kappa * kappa * 0.5 * width
            root[i, other] <- -1.0 / width
    for edge in [ 0; knots.Length - 1 ] do
        root[edge, edge] <- root[edge, edge] + kappa
        mass[edge, edge] <- mass[edge, edge] + 0.5 / kappa
    root * mass.Inverse() * root / (4.0 * pown kappa 3 * sd * sd)

let private unit (size: int) (k: int) = Array.init size (fun i -> if i = k then 1.0 else 0.0)

let private gaussian (entries: (int * float) list) (y: float) (sd: float) =
    { Entries = entries
      LogLikelihood = fun sum -> Gauss.logDensity sum sd y, (y - sum) / (sd * sd), -1.0 / (sd * sd) }

[<Tests>]
let tests =
    testList
        "Precision"
        [ forAll "entries, factor, products, solves, determinant and variances are Math.NET's" 60 banded (fun case ->
              let bands = bandsOf case
              let size = bands[0].Length
              let expected =
                  dense size (fun i j -> if abs (i - j) < bands.Length then bands[abs (i - j)][min i j] else 0.0)
              let precision = ok (Precision.ofBands bands)
              let vector = snd case |> Array.map (fun row -> row[3] + 0.5)
              let column = CreateVector.DenseOfArray vector
              let same what (a: float seq) (b: float seq) = Seq.iter2 (fun x y -> near 1e-12 x y what) a b
              same "entry" (expected.ToRowMajorArray()) ((denseOf precision).ToRowMajorArray())
              same "product" (expected * column) (Precision.times precision vector)
              same "solve" (expected.Solve column) (Precision.solve precision vector)
              same "variance" (expected.Inverse().Diagonal()) (Precision.marginalVariances precision)
              near 1e-11 (expected.Cholesky().DeterminantLn) (Precision.logDeterminant precision) "determinant"
              let lower = expected.Cholesky().Factor
              for d, band in Array.indexed (Precision.factor precision) do
                  same "factor" [ for i in 0 .. size - 1 - d -> lower[i + d, i] ] band)

          forAll "blocks are independent" 20 (Cases.pair banded banded) (fun (first, second) ->
              let parts = [ for case in [ first; second ] -> ok (Precision.ofBands (bandsOf case)) ]
              let expected = (denseOf parts[0]).DiagonalStack(denseOf parts[1])
              near 1e-12 0.0 ((expected - denseOf (Precision.blocks parts)).FrobeniusNorm()) "entries")

          test "draws have the inverse as their covariance" {
              let precision = ok (Precision.ofBands [ [| 2.0; 3.0; 4.0; 2.0 |]; [| -1.0; 1.5; -1.0 |]; [| 0.5; 0.3 |] ])
              let found = Statistics.weightedCovariance (Array.create 40000 1.0) (Precision.draws 1 40000 precision)
              let expected = (denseOf precision).Inverse()
              for i in 0..3 do
                  for j in 0..3 do
                      near (0.03 * sqrt (expected[i, i] * expected[j, j])) expected[i, j] found[i, j] "covariance"
          }

          test "bad input is refused" {
              refused "positive definite" (Precision.ofBands [ [| 1.0; 1.0 |]; [| 2.0 |] ])
              refused "Band 1" (Precision.ofBands [ [| 1.0; 1.0 |]; [| 0.1; 0.1 |] ])
              refused "two distinct knots" (Mesh.create [ 1.0; 1.0 ])
              for sd, length in [ 0.0, 1.0; -1.0, 1.0; 1.0, nan; 1.0, infinity ] do
                  refused "positive, finite" (Spde.precision (ok (Mesh.create [ 0.0; 1.0 ])) sd length)
          }

          forAll
              "a mesh's weights give a straight line back"
              50
              (Cases.pair (Cases.mesh 20) (Cases.between 0.0 1.0))
              (fun (case, share) ->
                  let x = share * Array.last case.Knots
                  let weights = Mesh.weights case.Mesh x
                  Expect.all weights (fun (_, weight) -> weight >= 0.0) "no weight is negative"
                  near
                      1e-12
                      (3.0 - 2.0 * x)
                      (weights |> List.sumBy (fun (k, w) -> w * (3.0 - 2.0 * case.Knots[k])))
                      "line")

          forAll
              "the SPDE precision is its definition, and inverts the fleets' covariance"
              60
              fields
              (fun (case, (sd, length)) ->
                  let precision = ok (Spde.precision case.Mesh sd length)
                  let expected = spdeByDefinition case.Knots sd length
                  near
                      (1e-11 * expected.FrobeniusNorm())
                      0.0
                      ((expected - denseOf precision).FrobeniusNorm())
                      "entries"
                  let knots = [| case.Knots |]
                  let covariance = (MeshCovariance.create case.Knots sd length).Between Workspace.Lasting knots knots
                  for k in 0 .. precision.Size - 1 do
                      for i, found in Array.indexed (Precision.solve precision (unit precision.Size k)) do
                          near (1e-7 * covariance[k, k]) covariance[i, k] found "covariance")

          test "so it does on a mesh that is thousands of lengths long" {
              let knots = Array.init 300 (fun k -> float k + 0.3 * sin (float k))
              for length in [ 1e-6; 0.05; 0.7 ] do
                  let precision = ok (Spde.precision (ok (Mesh.create knots)) 2.0 length)
                  let covariance =
                      (MeshCovariance.create knots 2.0 length).Between Workspace.Lasting [| knots |] [| knots |]
                  for k in [ 0; 61; 150; 299 ] do
                      for i, found in Array.indexed (Precision.solve precision (unit precision.Size k)) do
                          near (1e-10 * covariance[k, k]) found covariance[i, k] "covariance"
          }

          forAll
              "on a fine mesh its inverse is the Matern 3/2 covariance, to the very ends"
              20
              fields
              (fun (case, (sd, length)) ->
                  let fine =
                      case.Widths
                      |> Array.replicate 20
                      |> Array.concat
                      |> Array.scan (fun x width -> x + 0.03 * length * width) 0.0
                  let precision = ok (Spde.precision (ok (Mesh.create fine)) sd length)
                  for variance in Precision.marginalVariances precision do
                      nearRelative 2e-3 (sd * sd) variance "variance"
                  for x, found in Array.zip fine (Precision.solve precision (unit fine.Length 0)) do
                      let u = sqrt 3.0 * x / length
                      near (2e-3 * sd * sd) (sd * sd * (1.0 + u) * exp -u) found "covariance with the first knot")

          forAll
              "the Laplace step is exact for Gaussian terms"
              40
              (Cases.pair
                  (Cases.mesh 12)
                  (Cases.array 1 10 (Cases.pair (Cases.between 0.0 1.0) (Cases.between -2.0 2.0))))
              (fun (case, rows) ->
                  let prior = ok (Spde.precision case.Mesh 1.5 0.8)
                  let entries =
                      rows
                      |> Array.map (fun (share, _) ->
                          (0, 0.3) :: Mesh.weights case.Mesh (share * Array.last case.Knots))
                  let found =
                      ok (LatentGaussian.laplace prior (Array.map2 (fun e (_, y) -> gaussian e y 0.2) entries rows))
                  let weight (i: int) (k: int) =
                      entries[i] |> List.sumBy (fun (index, w) -> if index = k then w else 0.0)
                  let design = Matrix<float>.Build.Dense(rows.Length, prior.Size, fun i k -> weight i k)
                  let cross = (denseOf prior).Inverse() * design.Transpose()
                  let total = (design * cross + 0.04 * Matrix<float>.Build.DenseIdentity rows.Length).Cholesky()
                  let y = CreateVector.DenseOfArray(Array.map snd rows)
                  let evidence = -0.5 * (y * total.Solve y + total.DeterminantLn + float rows.Length * Gauss.LogTwoPi)
                  near 1e-6 evidence found.LogEvidence "log evidence"
                  Seq.iter2 (fun a b -> near 1e-6 a b "mode") (cross * total.Solve y) found.Mode)

          test "it keeps a heavy-tailed term's negative curvature, and refuses an undefined one" {
              let cauchy (y: float) (sum: float) =
                  let d = 1.0 + pown (y - sum) 2
                  -log d, 2.0 * (y - sum) / d, 2.0 * (d - 2.0) / (d * d)
              let prior = ok (Precision.ofBands [ [| 2.0 |] ])
              let fit (term: float -> float * float * float) =
                  LatentGaussian.laplace prior [ { Entries = [ 0, 1.0 ]; LogLikelihood = term } ]
              let found = ok (fit (cauchy 3.0))
              let _, slope, second = cauchy 3.0 found.Mode[0]
              near 1e-7 (2.0 * found.Mode[0]) slope "the slopes balance"
              Expect.isGreaterThan second 0.1 "the term is convex there"
              near 1e-9 (2.0 - second) found.Precision[0, 0] "precision"
              refused "undefined" (fit (fun _ -> nan, 0.0, 0.0))
          }

          test "a failing property shrinks to the least mesh" {
              let least = ref [||]
              let check (case: Cases.MeshCase) =
                  if case.Widths.Length >= 3 then
                      least.Value <- case.Widths
                  case.Widths.Length < 3
              let config = Config.QuickThrowOnFailure.WithReplay(1UL, 1UL)
              Expect.throws (fun () -> Check.One(config, FSharp.Prop.forAll (Cases.mesh 30) check)) "it fails"
              Expect.equal least.Value [| 1.0; 1.0; 1.0 |] "widths"
          } ]
