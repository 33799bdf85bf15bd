module Core.Tests.EmulatedTests

open Calib.Core
open Core.Tests.JointCases
open Expecto

let private rise (x: float) (a: float) (b: float) = a * (1.0 - exp (-b * x))

let private emulate (model: EmulatorModel) (runs: int) =
    let u = hypercube (Generator(Seed.create 1)) runs 3
    let x, a, b =
        Vector.scaled 3.2 u[0], Array.map (fun v -> 1.0 + 2.0 * v) u[1], Array.map (fun v -> 0.5 + 1.5 * v) u[2]
    ok (Emulator.fit Execution.standard model [ "a", a; "x", x; "b", b ] (Array.map3 rise x a b))

/// Eight machines with their own a about 2, and b = 1.2.
let private fleet =
    let generator = Generator(Seed.create 2)
    let own, x =
        Vector.plus (Array.create 8 2.0) 0.15 (generator.Normals 8), Array.init 80 (fun i -> 0.3 * float (1 + i % 10))
    ok (
        FleetData.create
            (Array.init 80 (fun i -> $"m{i / 10}"))
            [ "x", x ]
            (x |> Array.mapi (fun i x -> rise x own[i / 10] 1.2 + 0.02 * generator.Normal()))
    )

let private describe (simulator: Simulator) =
    FleetModel.create simulator
    |> FleetModel.withDiscrepancy Discrepancy.Absent
    |> FleetModel.withVarying [ "a" ]
    |> FleetModel.withMethod Method.Inla

let private calibrate (runs: int) =
    ok (Emulated.fit Execution.standard (emulate EmulatorModel.standard runs) describe fleet)

[<Tests>]
let tests =
    let rough =
        lazy
            (emulate
                (EmulatorModel.standard
                 |> EmulatorModel.withKernels [ Kernel.matern52 ]
                 |> EmulatorModel.withTrend Trend.Linear)
                20)
    let carrying (points: float[][]) (most: int) =
        let found = (ok (OutputRuns.ofEmulators [ "y", rough.Value ])).Emulate Execution.standard [||]
        ErrorModes.carryAll
            Execution.standard
            most
            true
            0.0
            [| 1.0 |]
            points
            (Surrogate { found.Made with Parameters = [| "a"; "b" |] })
    let x = Array.init 12 (fun i -> 0.25 * float (i + 1))
    let points = [| Array.create 12 2.0; x; Array.create 12 1.2 |]
    let evaluate (surrogate: Surrogate) (values: float[]) =
        let output = Matrix(12, 1 + values.Length)
        surrogate.Simulator.Evaluate(Evaluation.create ([| x |]) 0 12 values output)
        output
    testList
        "Emulated fit"
        [ test "the surrogate has the emulator's mean, and its few terms the error's covariance" {
              let surrogate, emulation =
                  carrying points 24, (rough.Value.Fitted :?> SurfacePosterior).Emulation Execution.standard
              let output =
                  evaluate
                      surrogate
                      (Array.append [| 2.0; 1.2 |] (Array.zeroCreate surrogate.Saved.Terms[0].Modes.Length))
              let means, covariance =
                  emulation.Kriging.Means Execution.standard points, surrogate.Terms[0].Covariance points
              let terms (i: int) = output.Row(i).Slice(3).ToArray()
              Expect.isLessThan surrogate.Saved.Terms[0].Modes.Length 12 "fewer terms than points"
              for i in 0..11 do
                  near 1e-8 means[i] output[i, 0] "mean"
                  for j in 0..11 do
                      near
                          (0.05 * Statistics.mean (Matrix.diagonal covariance))
                          covariance[i, j]
                          (Vector.dot (terms i) (terms j))
                          "covariance"
          }
          test "what its terms leave out is in the remainder" {
              let surrogate = carrying points 1
              let output, whole =
                  evaluate surrogate [| 2.0; 1.2; 0.0 |], Matrix.diagonal (surrogate.Terms[0].Covariance points)
              surrogate.Terms[0].Remainder points
              |> Array.iteri (fun i left -> nearRelative 1e-6 whole[i] (left + pown output[i, 3] 2) "variance")
          }
          test "its derivatives match differences" {
              let surrogate, values = carrying points 2, [| 2.1; 1.1; 0.7; -1.3 |]
              matchesDifferences
                  1e-3
                  (fun at -> (evaluate surrogate at)[5, 0])
                  values
                  ((evaluate surrogate values).Row(5).Slice(1).ToArray())
          }
          test "with the error integrated out, the gradient matches differences" {
              let u = hypercube (Generator(Seed.create 3)) 14 2
              let b = Array.map ((+) 0.5) u[1]
              let outputs = [ for x in [ 0.5; 2.0; 6.0 ] -> $"y{x}", Array.map2 (rise x) u[0] b ]
              let runs = ok (OutputRuns.ofTable EmulatorModel.standard [ "a", u[0]; "b", b ] outputs)
              let measured = FleetData.single [] [| rise 0.5 0.6 1.0; rise 2.0 0.6 1.0; rise 6.0 0.6 1.0 + 0.01 |]
              let data = ok (Result.bind (FleetData.withResponses (List.map fst outputs)) measured)
              let fitted = (ok (Emulated.fitOutputs oneThread runs FleetModel.create data)).Fitted :?> EmulatedPosterior
              let target = CollapsedDensity(fitted.Surrogate, fitted.Fleet)
              let point = Vector.plus target.Start 0.2 [| 1.0; -1.0; 2.0 |]
              near 1e-9 (target.Density.At point) (target.Curved point).Level "the value"
              matchesDifferences 1e-3 target.Density.At point (target.Curved point).Rise
          }

          test "with many runs it gives the formula's answer, and with few a wider one that holds it" {
              let bounded =
                  FleetModel.withPrior "a" (Prior.uniform 1.0 3.0) >> FleetModel.withPrior "b" (Prior.uniform 0.5 2.0)
              let exact =
                  ok (
                      Fleet.fit
                          Execution.standard
                          (bounded (describe (ok (Simulator.formula "a*(1 - exp(-b*x))" [ "x" ]))))
                          fleet
                  )
              let fine, coarse = calibrate 120, calibrate 25
              for name in [ "a"; "b"; "a[m3]"; "noise.sd" ] do
                  let expected = estimate exact name
                  near (0.1 * expected.Sd) expected.Mean (estimate fine name).Mean name
                  nearRelative 0.05 expected.Sd (estimate fine name).Sd $"sd of {name}"
              let b = estimate coarse "b"
              Expect.isGreaterThan b.Sd (1.25 * (estimate exact "b").Sd) "the sd from 25 runs"
              near (2.5 * b.Sd) (estimate exact "b").Mean b.Mean "the mean from 25 runs"
              Expect.isFalse
                  (coarse.Estimates |> List.exists (fun found -> found.Name.StartsWith "emulator"))
                  "the error's terms are shown"
              let far (posterior: Posterior) = (predict posterior (Query.forMachines [ "m3" ]) [ "x", [| 6.0 |] ])[0]
              near
                  (3.0 * Mixture.sd (far coarse))
                  (Mixture.mean (far exact))
                  (Mixture.mean (far coarse))
                  "a prediction beyond the runs"
          } ]
