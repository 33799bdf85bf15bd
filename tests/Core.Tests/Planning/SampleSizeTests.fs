module Core.Tests.SampleSizeTests

open System
open Calib.Core
open Expecto

let private harari (kernel: Kernel) = Array.map (SampleSize.lengthOfHarari kernel)
let private piston = harari Kernel.gaussian [| 1.0; 0.4; 0.4; 1.0; 3.0; 10.0; 10.0 |]

/// The exponential kernel's eigenvalues are 2l / (1 + l^2 w^2), where w + 2 atan(l w) is a multiple of pi.
let private exponentialBound (length: float) (runs: int) =
    let eigenvalue (k: int) =
        let w =
            MathNet.Numerics.FindRoots.OfFunction(
                (fun w -> w + 2.0 * atan (length * w) - Math.PI * float k),
                Math.PI * float (k - 1),
                Math.PI * float k,
                1e-10
            )
        2.0 * length / (1.0 + pown (length * w) 2)
    sqrt (1.0 - Array.sumBy eigenvalue [| 1..runs |])

[<Tests>]
let tests =
    testList
        "SampleSize"
        [ test "the values of Harari et al. reproduce" {
              let runs kernel lengths = fst (ok (SampleSize.runsFor kernel lengths 0.05))
              let matern = harari Kernel.matern52 (Array.create 4 1.0)
              Expect.equal
                  [ runs Kernel.gaussian (harari Kernel.gaussian [| 9.09; 1.59; 1.79; 0.56 |])
                    runs Kernel.matern52 matern
                    runs Kernel.gaussian piston
                    runs Kernel.gaussian piston[..4] ]
                  [ 21; 112; 210; 111 ]
                  "the runs"
              near 5e-5 0.1282 (ok (SampleSize.rauvFor Kernel.matern52 matern 40)) "40 runs"
              near
                  5e-4
                  1.456
                  (SampleSize.harariOfLength
                      Kernel.matern52
                      (ok (SampleSize.lengthFor Execution.standard Kernel.matern52 4 40 0.05)))
                  "the length"
              for count, bound in [ 30, 0.1912; 50, 0.1206; 70, 0.0862; 120, 0.0448 ] do
                  near 5e-5 bound (ok (SampleSize.rauvFor Kernel.gaussian piston[..4] count)) $"{count} runs"
          }

          test "a rough kernel's bound is the analytic one, far past the quadrature's reach" {
              for kernel in [ Kernel.exponential; ok (Kernel.parse "power-exponential(1)") ] do
                  for length, runs in [ 1.0, 3; 1.0, 2000; 0.05, 40; 0.01, 500; 0.001, 1000; 30.0, 10 ] do
                      nearRelative
                          0.003
                          (exponentialBound length runs)
                          (ok (SampleSize.rauvFor kernel [| length |] runs))
                          $"{kernel}, length {length}, {runs} runs"
          }

          forAll
              "the heap gives the largest products of all"
              6
              (Cases.pair (Cases.oneOf Dense.kernels) (Cases.array 3 3 (Cases.between 0.3 2.3)))
              (fun (kernel, lengths) ->
                  let values =
                      lengths |> Array.map (Spectrum.create kernel (Spectrum.tail kernel) 400 >> Array.init 40)
                  let products =
                      Array.sortDescending
                          [| for a in values[0] do
                                 for b in values[1] do
                                     for c in values[2] -> a * b * c |]
                  near
                      1e-9
                      (sqrt (1.0 - Array.sum products[..39]))
                      (ok (SampleSize.rauvFor kernel lengths 40))
                      "40 runs")

          forAll
              "the shortest length meets its target, and a shorter one does not"
              4
              (Cases.triple (Cases.oneOf Dense.kernels) (Cases.count 1 5) (Cases.count 5 104))
              (fun (kernel, inputs, runs) ->
                  let length = ok (SampleSize.lengthFor Execution.standard kernel inputs runs 0.1)
                  Expect.isLessThanOrEqual
                      (ok (SampleSize.rauvFor kernel (Array.create inputs length) runs))
                      0.1
                      "at the length"
                  Expect.isGreaterThan
                      (ok (SampleSize.rauvFor kernel (Array.create inputs (0.999 * length)) runs))
                      0.1
                      "below it")

          test "a robust size is the size at that quantile of one length" {
              let expected = fst (ok (SampleSize.runsFor Kernel.matern52 [| 0.23; 1.0 |] 0.05))
              near
                  1.0
                  (float expected)
                  (float (
                      ok (SampleSize.robustRuns Execution.standard 1 Kernel.matern52 [| 0.2, 0.5; 1.0, 1.0 |] 0.05 0.9)
                  ))
                  "the runs"
          }

          test "what is out of reach or senseless is refused" {
              refused "out of reach" (SampleSize.runsFor Kernel.exponential (Array.create 20 0.1) 0.01)
              for target in [ 0.0; 1e-12; 1.0; nan ] do
                  refused "share of the field's sd" (SampleSize.runsFor Kernel.gaussian [| 1.0 |] target)
              for length in [ 0.0; -1.0; infinity; nan ] do
                  refused "cannot be used" (SampleSize.rauvFor Kernel.gaussian [| length |] 5)
              refused "number of runs" (SampleSize.rauvFor Kernel.gaussian [| 1.0 |] 0)
          } ]
