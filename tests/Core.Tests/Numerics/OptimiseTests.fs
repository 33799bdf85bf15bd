module Core.Tests.OptimiseTests

open Calib.Core
open Expecto

[<Tests>]
let tests =
    testList
        "Optimise"
        [ test "BFGS follows Rosenbrock's valley" {
              let value (p: float[]) = -(100.0 * pown (p[1] - p[0] * p[0]) 2 + pown (1.0 - p[0]) 2)
              let gradient (here: Optimum) =
                  let x, y = here.Point[0], here.Point[1]
                  [| 400.0 * x * (y - x * x) + 2.0 * (1.0 - x); -200.0 * (y - x * x) |]
              near
                  1e-5
                  0.0
                  (Vector.largest (
                      Vector.minus (Optimise.maximise value gradient 1e-14 [| -1.2; 1.0 |]).Point [| 1.0; 1.0 |]
                  ))
                  "the peak"
          }

          test "with the true curvature, one step reaches a quadratic's peak" {
              let calls = ref 0
              let value (p: float[]) =
                  calls.Value <- calls.Value + 1
                  -500.0 * p[0] * p[0] - 0.5 * p[1] * p[1]
              let covariance, start = Dense.init 2 2 (fun i j -> [| 0.001; 0.0; 1.0 |][i + j]), [| 0.7; -1.0 |]
              let found =
                  Optimise.maximiseFrom
                      value
                      (fun here -> [| -1000.0 * here.Point[0]; -here.Point[1] |])
                      1e-12
                      4
                      covariance
                      { Point = start; Value = value start }
              near 1e-12 0.0 (Vector.largest found.Point) "the peak"
              Expect.equal calls.Value 2 "the start and one step"
          }

          test "a climb is dropped where another has ended, and every peak is still found" {
              let twin (p: float[]) = -pown (p[0] * p[0] - 4.0) 2 + 0.1 * p[0] - cosh (p[1] - 1.0)
              let starts = [| [| 3.0; 0.0 |]; [| 1.0; 3.0 |]; [| 2.6; -1.0 |]; [| -1.0; 0.0 |] |]
              let ends = Modes.explore oneThread (LogDensity.create twin) 1e-6 starts
              Expect.equal (ends |> Array.map (fun found -> round found.Point[0])) [| 2.0; 2.0; -2.0 |] "the ends"
          }

          test "a search steps back from where the value is undefined" {
              let found =
                  Optimise.maximise
                      (fun p -> log p[0] - 20.0 * p[0])
                      (fun here -> [| 1.0 / here.Point[0] - 20.0 |])
                      1e-14
                      [| 0.5 |]
              near 1e-6 0.05 found.Point[0] "the peak"
          } ]
