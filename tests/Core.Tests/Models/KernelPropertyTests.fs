module Core.Tests.KernelPropertyTests

open Calib.Core
open Expecto
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra

/// A kernel with its lengths and some points. Lengths and coordinates are in tenths, so that they shrink.
type Case = { Name: string; Product: bool; Lengths: int list; Rows: int list list }

/// Simplest first.
let private names =
    [ "exponential"
      "matern32"
      "matern52"
      "gaussian"
      "matern(3.5)"
      "power-exponential(2)"
      "power-exponential(0.7)"
      "matern(0.3)"
      "matern(6.1)" ]

let private generate =
    gen {
        let! name = Gen.elements names
        let! product = Gen.elements [ false; true ]
        let! inputs = Gen.choose (1, 4)
        let! count = Gen.choose (1, 20)
        let! lengths = Gen.listOfLength inputs (Gen.choose (1, 60))
        let! rows = Gen.listOfLength count (Gen.listOfLength inputs (Gen.choose (-30, 30)))
        return { Name = name; Product = product; Lengths = lengths; Rows = rows }
    }

let private shrink (case: Case) =
    seq {
        for k in 0 .. (if case.Rows.Length > 1 then case.Rows.Length - 1 else -1) do
            { case with Rows = List.removeAt k case.Rows }
        for k in 0 .. (if case.Lengths.Length > 1 then case.Lengths.Length - 1 else -1) do
            { case with
                Lengths = List.removeAt k case.Lengths
                Rows = List.map (List.removeAt k) case.Rows }
        for name in List.takeWhile ((<>) case.Name) names do
            { case with Name = name }
        if case.Product then
            { case with Product = false }
        if List.exists ((<>) 10) case.Lengths then
            { case with Lengths = List.map (fun _ -> 10) case.Lengths }
        if List.exists (List.exists ((<>) 0)) case.Rows then
            { case with Rows = List.map (List.map (fun value -> value / 2)) case.Rows }
    }

let private tenths (values: int list) = [| for value in values -> 0.1 * float value |]

let private holds (name: string) (check: Kernel -> float[] -> float[][] -> unit) =
    let config = { FsCheckConfig.defaultConfig with maxTest = 150; replay = Some(2019UL, 2019UL, None) }
    let run (case: Case) =
        let kernel = ok (Kernel.parse case.Name)
        check
            (if case.Product then Kernel.separable kernel else kernel)
            (tenths case.Lengths)
            [| for row in case.Rows -> tenths row |]
    testPropertyWithConfig config name (Prop.forAll (Arb.fromGenShrink (generate, shrink)) run)

let private among (kernel: Kernel) (lengths: float[]) (rows: float[][]) =
    CreateMatrix.DenseOfRowArrays(ok (Kernel.correlations kernel lengths rows rows))

[<Tests>]
let tests =
    testList
        "Kernel properties"
        [ holds
              "a kernel's matrix is symmetric and positive semidefinite, with a diagonal of ones"
              (fun kernel lengths rows ->
                  let matrix = among kernel lengths rows
                  near 1e-12 0.0 ((matrix - matrix.Transpose()).FrobeniusNorm()) "symmetry"
                  near 1e-10 0.0 ((matrix.Diagonal() - 1.0).L2Norm()) "the diagonal"
                  for value in matrix.Evd(Symmetricity.Symmetric).EigenValues do
                      Expect.isGreaterThan value.Real -1e-10 "an eigenvalue")

          holds "a change of origin and of units changes nothing" (fun kernel lengths rows ->
              let moved =
                  among kernel (Vector.scaled 7.0 lengths) (rows |> Array.map (Array.map (fun x -> 7.0 * x + 3.0)))
              near 1e-10 0.0 ((moved - among kernel lengths rows).FrobeniusNorm()) "the difference")

          holds "longer lengths never lower a correlation" (fun kernel lengths rows ->
              let gain = among kernel (Vector.scaled 1.3 lengths) rows - among kernel lengths rows
              Expect.isGreaterThan (Seq.min (gain.Enumerate())) -1e-12 "the least gain")

          holds "the slopes by the lengths match differences" (fun kernel lengths rows ->
              let points = Array.transpose rows
              let correlator = Kernel.correlator kernel lengths points
              let weights = Array.zeroCreate (rows.Length + 8)
              correlator.Row(points, 0, 0, rows.Length, weights, 0)
              correlator.AddSlopes(points, 0, 0, rows.Length, weights)
              let total (logs: float[]) = (among kernel (Array.map exp logs) rows).Row(0).Sum()
              matchesDifferences 1e-6 total (Array.map log lengths) correlator.ByLength)

          test "a kernel with a free power equals itself, and cannot be evaluated" {
              let free () = ok (Kernel.parse "power-exponential")
              Expect.isTrue (free () = free ()) "equal"
              refused "needs its power" (Kernel.correlations (free ()) [| 1.0 |] [| [| 0.0 |] |] [| [| 1.0 |] |])
              refused "one finite value" (Kernel.correlations Kernel.gaussian [| 1.0 |] [| [| 0.0; 1.0 |] |] [||])
          }

          test "the tables of Matern kernels are not kept without bound" {
              for k in 1..80 do
                  MaternTable.Of(20.0 + 0.01 * float k) |> ignore
              Expect.isLessThan MaternTable.Kept 40 "tables kept"
          }

          test "a design's criterion does not follow the caller's array" {
              let lengths = [| 0.3 |]
              let criterion = DesignCriterion.imspe Kernel.gaussian lengths
              lengths[0] <- 9.0
              match criterion with
              | DesignCriterion.Imspe(_, kept) -> Expect.equal kept [| 0.3 |] "the lengths"
              | _ -> failtest "another criterion"
          } ]
