module Core.Tests.DynamicEmulatorTests

open Calib.Core
open Expecto

let private execution = Execution.standard
let private quick = EmulatorModel.withKernels [ Kernel.separable Kernel.matern52 ] EmulatorModel.standard

/// Rows of (run, time, inputs, states).
type private Rows = (int * float * float[] * float[])[]

let private inputs (rows: Rows) =
    rows
    |> Array.map (fun (_, _, x, _) -> x)
    |> Array.transpose
    |> Array.mapi (fun k column -> $"x{k}", column)
let private states (rows: Rows) = rows |> Array.map (fun (_, _, _, y) -> y) |> Array.transpose
let private times (rows: Rows) = "t", rows |> Array.map (fun (_, t, _, _) -> t)
let private labels (rows: Rows) = rows |> Array.map (fun (run, _, _, _) -> string run)

let private tryFit (dynamics: Dynamics) (rows: Rows) =
    DynamicEmulator.fit
        execution
        quick
        dynamics
        400
        (labels rows)
        (times rows)
        (inputs rows)
        (states rows |> Array.mapi (fun s column -> $"y{s}", column))

let private predict (posterior: Posterior) (further: (string * float[]) list) (rows: Rows) =
    Posterior.predict
        execution
        posterior
        (ok (Query.at [ yield! inputs rows; times rows; yield! further ])
         |> Query.forMachines (labels rows)
         |> Query.observed)

let private score (posterior: Posterior) (state: int) (rows: Rows) =
    let later = Indices.indicesWhere rows.Length (fun row -> (snd (times rows))[row] > 0.0)
    Scores.ofPredictions
        0.95
        (Indices.pick later (ok (predict posterior [] rows)).All)
        (Indices.pick later (states rows).[state])

let private logistic (rates: float[]) (steps: int) : Rows =
    [| for run, rate in Array.indexed rates do
           for step in 0..steps ->
               run, 0.5 * float step, [| rate |], [| 10.0 / (1.0 + 9.0 * exp (-0.5 * rate * float step)) |] |]

let private rates = Array.init 9 (fun k -> 0.5 + 0.0625 * float k)

let private simulated
    (runs: int)
    (steps: int)
    (drivers: int -> float[])
    (start: float[])
    (next: float[] -> float[] -> float[])
    : Rows =
    [| for run in 1..runs do
           let mutable state = start
           for step in 0..steps do
               let x = drivers run
               yield run, float step, x, state
               state <- next x state |]

[<Tests>]
let tests =
    testList
        "DynamicEmulator"
        [ for dynamics in [ Dynamics.Step; Dynamics.TimeInput; Dynamics.MultiOutput; Dynamics.PerStep ] do
              test $"{dynamics} follows logistic growth at new rates, whatever the rows' order" {
                  let rows, fresh = logistic rates 12, logistic [| 0.53; 0.71; 0.9; 0.97 |] 12
                  let posterior = (ok (tryFit dynamics rows)).Head
                  Expect.isLessThan (score posterior 0 fresh).Rmse 0.005 "the error"
                  Expect.isGreaterThanOrEqual (score posterior 0 fresh).Coverage 0.85 "the coverage"
                  Expect.equal
                      (score (ok (tryFit dynamics (Array.rev rows))).Head 0 fresh).Crps
                      (score posterior 0 fresh).Crps
                      "reversed rows"
                  near
                      0.03
                      (10.0 / (1.0 + 9.0 * exp (-0.8 * 2.25)))
                      (Mixture.mean (ok (predict posterior [] [| 0, 2.25, [| 0.8 |], [||] |])).All[0])
                      "between two times"
              }

          test "only a step reaches beyond the runs, and it starts where it is told to" {
              let posterior = (ok (tryFit Dynamics.Step (logistic rates 12))).Head
              Expect.isLessThan (score posterior 0 (logistic [| 0.7; 0.9 |] 30)).Rmse 0.03 "far beyond"
              near
                  0.01
                  (10.0 / (1.0 + 1.5 * exp -1.6))
                  (Mixture.mean
                      (ok (predict posterior [ "initial.y0", [| 4.0 |] ] [| 0, 2.0, [| 0.8 |], [||] |])).All[0])
                  "from 4"
              refused "cannot reach" (predict posterior [] [| 0, -1.0, [| 0.8 |], [||] |])
              refused
                  "--dynamic step"
                  (predict (ok (tryFit Dynamics.PerStep (logistic rates 3))).Head [] (logistic [| 0.7 |] 4))
          }

          test "a random walk's band grows as the root of the time, with its states' correlation" {
              let generator = Generator(Seed.create 1)
              let next _ (y: float[]) =
                  let shared = generator.Normal()
                  [| y[0] + shared; y[1] + 0.8 * shared + 0.6 * generator.Normal() |]
              let posterior = (ok (tryFit Dynamics.Step (simulated 25 12 (fun _ -> [||]) [| 0.0; 0.0 |] next))).Head
              for steps, found in
                  Array.zip [| 1.0; 9.0 |] (ok (predict posterior [] [| 0, 1.0, [||], [||]; 0, 9.0, [||], [||] |])).All do
                  nearRelative 0.3 (sqrt steps) (Mixture.sd found) $"the sd after {steps} steps"
              match (posterior.Fitted :?> DynamicPosterior).Model.Form with
              | DynamicForm.Stepped model -> near 0.08 0.8 model.Mixing[0].[1] "the correlation"
              | _ -> failtest "not a step emulator"
          }

          test "a step follows its forcing" {
              let generator = Generator(Seed.create 2)
              let runs (count: int) =
                  simulated count 15 (fun _ -> [| generator.Normal() |]) [| 0.0 |] (fun x y ->
                      [| 0.7 * y[0] + tanh x[0] + 0.03 * generator.Normal() |])
              let posterior = (ok (tryFit Dynamics.Step (runs 12))).Head
              let found = score posterior 0 (runs 10)
              Expect.isLessThan found.Rmse 0.06 "the error is that of the noise"
              Expect.isGreaterThan found.Coverage 0.88 "the coverage"
              Expect.exists
                  (ok (predict posterior [] [| 0, 5.0, [| 1.0 |], [||] |])).Warnings
                  (fun warning -> warning.Contains "not given at every step")
                  "gaps are named"
          }

          test "validation holds out whole runs" {
              let generator = Generator(Seed.create 3)
              // Each run has a level of its own that its input does not explain, but that its other rows would give away.
              let rows: Rows =
                  [| for run in 1..20 do
                         let level = generator.Normal() in
                         for step in 0..5 -> run, float step, [| float run |], [| level + 0.1 * float step |] |]
              let posterior = (ok (tryFit Dynamics.TimeInput rows)).Head
              Expect.isGreaterThan
                  (HeldOut.summary (posterior.Fitted :?> DynamicPosterior).Model.Held[0]).RelativeError
                  0.8
                  "the held-out error"
              Expect.isNonEmpty posterior.Warnings "it says so"
          }

          test "series that do not suit a method are refused with the remedy" {
              let rows = logistic rates 4
              refused "two rows at t = 0" (tryFit Dynamics.Step (Array.append rows rows[..0]))
              refused "equal steps" (tryFit Dynamics.Step (Array.append rows [| 0, 2.2, [| 0.5 |], [| 3.0 |] |]))
              refused "same times" (tryFit Dynamics.MultiOutput rows[1..])
              refused "No run has two times" (tryFit Dynamics.Step (logistic rates 0))
              refused "at least 3 runs" (tryFit Dynamics.Step (logistic rates[..1] 8))
          } ]
