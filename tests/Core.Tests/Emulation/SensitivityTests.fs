module Core.Tests.SensitivityTests

open System
open Calib.Core
open Expecto

let private extents = [| for name in [ "a"; "b"; "c" ] -> ok (Extent.linear name -Math.PI Math.PI) |]
let private over (f: float[] -> float) (points: float[][]) = Array.init points[0].Length (Points.row points >> f)
let private ishigami (x: float[]) = sin x[0] + 7.0 * pown (sin x[1]) 2 + 0.1 * pown x[2] 4 * sin x[0]
let private indices (seed: int) (estimator: SobolEstimator) (samples: int) (f: float[] -> float) =
    Sensitivity.indices Execution.standard seed estimator samples 0.95 extents (over f)
let private exact = [ 0.3139, 0.5576; 0.4424, 0.4424; 0.0, 0.2437 ]

[<Tests>]
let tests =
    testList
        "Sensitivity"
        [ for estimator in [ SobolEstimator.Saltelli; SobolEstimator.Jansen; SobolEstimator.Martinez ] do
              test $"{estimator} gives Ishigami's indices at any seed, and with a huge mean" {
                  for seed in 1..4 do
                      for (first, total), found in
                          List.zip
                              exact
                              (ok (indices seed estimator 16384 (ishigami >> (+) (if seed = 4 then 1e11 else 0.0)))) do
                          near 0.01 first found.FirstOrder "the first-order index"
                          near 0.01 total found.Total "the total index"
              }

          test "intervals hold the true indices at few samples" {
              let inside (low, high) (value: float) = if low <= value && value <= high then 1.0 else 0.0
              let hits =
                  [ for seed in 1..20 do
                        for (first, total), found in
                            List.zip exact (ok (indices seed SobolEstimator.Saltelli 200 ishigami)) do
                            inside found.FirstOrderInterval first
                            inside found.TotalInterval total ]
              Expect.isGreaterThan (List.average hits) 0.92 "the coverage"
          }

          test "a logarithmic range is uniform in the logarithm" {
              let ranges = [ ok (Extent.logarithmic "a" 1.0 (exp 2.0)); ok (Extent.linear "b" 0.0 1.0) ]
              let found =
                  ok (
                      Sensitivity.indices
                          Execution.standard
                          1
                          SobolEstimator.Saltelli
                          4096
                          0.95
                          ranges
                          (over (fun x -> log x[0] + x[1]))
                  )
              near 0.005 0.8 found[0].FirstOrder "variances of 4 to 1"
          }

          test "main effects are the means over the other inputs" {
              let found =
                  ok (Sensitivity.ofFunction Execution.standard (SensitivityPlan.create extents) (over ishigami))
              let along, means = (ok (found.MainEffects Execution.standard))[1]
              for b, mean in Array.zip along means do
                  near 0.1 (7.0 * pown (sin b) 2) mean "the effect of b"
          }

          test "what has no indices is refused with its cause" {
              refused "constant" (indices 1 SobolEstimator.Jansen 64 (fun x -> pown (sin x[0]) 2 + pown (cos x[0]) 2))
              refused "undefined or infinite at a = -" (indices 1 SobolEstimator.Jansen 64 (fun x -> log x[0]))
              refused "from 4 to" (indices 1 SobolEstimator.Jansen Int32.MaxValue ishigami)
              refused "above 0" (Extent.logarithmic "a" 0.0 1.0)
              refused "higher one" (Extent.linear "a" 1.0 1.0)
          } ]
