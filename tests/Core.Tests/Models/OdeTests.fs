module Core.Tests.OdeTests

open System
open Calib.Core
open Core.Tests.Simulations
open Expecto

let private ode (text: string) (histories: string list) : Simulator =
    ok (Simulator.ode text "t" None [ "t"; "level" ] |> Result.bind (Simulator.withHistories histories))

let private sortedDraws (generator: Generator) (count: int) (reach: float) : float[] =
    Array.init count (fun _ -> reach * generator.Uniform()) |> Array.sort

let private allNear (tolerance: float) (expected: float[]) (found: float[]) : unit =
    let size = Vector.largest expected
    Array.iteri2 (fun row exact value -> near (tolerance * size) exact value $"row {row}") expected found

/// y' = k (u - y), where u starts at `level` and rises at `gradient`.
let private relax (k: float) (y: float) (level: float) (gradient: float) (elapsed: float) : float =
    level + gradient * (elapsed - 1.0 / k) + (y - level + gradient / k) * exp (-k * elapsed)

/// That ODE's closed form at a time, piece by piece along a log.
let private relaxed (k: float) (between: Between) (times: float[]) (loads: float[]) (time: float) : float =
    let mutable y = relax k 1.0 loads[0] 0.0 (min time times[0])
    for i in 0 .. times.Length - 1 do
        let isLast = i = times.Length - 1
        let gradient =
            if isLast || between.IsHold then
                0.0
            else
                (loads[i + 1] - loads[i]) / (times[i + 1] - times[i])
        if time > times[i] then
            y <- relax k y loads[i] gradient ((if isLast then time else min time times[i + 1]) - times[i])
    y

let private lotka = "u' = (a - b*v)*u; v' = (d*u - c)*v; u(0) = u0; v(0) = 5"
let private lotkaValues = [| 0.55; 0.028; 0.024; 0.8; 33.0 |]
let private robertson =
    "u' = -k*u + r*v*w; v' = k*u - r*v*w - 3e7*v^2; w' = 3e7*v^2; u(0) = 1; v(0) = 0; w(0) = 0"

[<Tests>]
let tests =
    testList
        "Ode"
        [ property "doses add up as their closed forms do, each after the measurement at its time" 20 (fun generator ->
              let drug = ode "blood' = ka*gut - ke*blood; gut' = -ka*gut; blood(0) = 0; gut(0) = 0" []
              let given = sortedDraws generator 6 48.0
              let doses = Array.init 6 (fun _ -> 1.0 + generator.Uniform())
              // The larger rates of absorption make it stiff.
              let ka = 10.0 ** (4.0 * generator.Uniform())
              let ke = 0.05 + 0.2 * generator.Uniform()
              let times = Array.append given[2..3] (sortedDraws generator 8 60.0)
              let schedule = Schedule.empty |> Schedule.withAdditions "gut" given doses
              let job = { jobAt [| times |] with Schedule = schedule }
              let after (t: float) = if t > 0.0 then ka / (ka - ke) * (exp (-ke * t) - exp (-ka * t)) else 0.0
              let exact =
                  times
                  |> Array.map (fun t -> Array.sum (Array.map2 (fun at dose -> dose * after (t - at)) given doses))
              allNear 1e-7 exact (valuesOf drug job [| ka; ke |])
              slopesAgree 1e-3 drug job [| ka; ke |]
              lanesAgree 1e-7 drug job [| [| ka; ke |]; [| 0.9 * ka; 1.1 * ke |] |])

          property "a state is carried through a history, held or linear, sparse or dense" 20 (fun generator ->
              let room = ode "y' = k*(u - y); y(0) = y0" [ "u" ]
              let between = if generator.Below 2 = 0 then Between.Hold else Between.Linear
              let logged = sortedDraws generator (if generator.Below 2 = 0 then 7 else 2000) 10.0
              let loads = logged |> Array.map (fun _ -> float (generator.Below 4))
              let k = 10.0 ** (3.0 * generator.Uniform() - 1.0)
              let times = sortedDraws generator 4 12.0
              let job =
                  { jobAt [| times |] with
                      Schedule = Schedule.withHistory "u" between logged loads Schedule.empty }
              allNear 1e-7 (Array.map (relaxed k between logged loads) times) (valuesOf room job [| k; 1.0 |])
              slopesAgree 1e-4 room job [| k; 1.0 |]
              lanesAgree 1e-7 room job [| [| k; 1.0 |]; [| 1.2 * k; 0.0 |]; [| k; 2.0 |] |])

          property "damage adds up under a load, and a repair resets it with its derivatives" 10 (fun generator ->
              let wear = ode "y' = k*exp(B*u); y(0) = y0" [ "u" ]
              let logged = Array.init 100 float
              let loads = logged |> Array.map (fun _ -> generator.Uniform())
              let repair = float (20 + generator.Below 60)
              let schedule =
                  Schedule.empty
                  |> Schedule.withHistory "u" Between.Hold (Array.map ((+) 500.0) logged) loads
                  |> Schedule.withAdditions "y" [| 500.0 + repair |] [| 0.25 |]
                  |> Schedule.withResets "y" [| 500.0 + repair; 501.0 |] [| 0.5; nan |]
                  |> Schedule.withOrigin 500.0
              let job = { jobAt [| [| 600.0; 500.0 + repair |] |] with Schedule = schedule }
              let damage (some: float[]) = some |> Array.sumBy (fun load -> 0.1 * exp (2.0 * load))
              let exact = [| 0.75 + damage loads[int repair ..]; 3.0 + damage loads[.. int repair - 1] |]
              allNear 1e-13 exact (valuesOf wear job [| 0.1; 2.0; 3.0 |])
              slopesAgree 1e-6 wear job [| 0.1; 2.0; 3.0 |])

          test "an output sees the history's value at its own time, and a missing history is undefined" {
              let simulator =
                  ok (
                      Simulator.ode "y' = 0; y(0) = u" "t" (Some "y + 10*u") []
                      |> Result.bind (Simulator.withHistories [ "u" ])
                  )
              let schedule = Schedule.withHistory "u" Between.Hold [| 2.0; 1.0 |] [| 5.0; 3.0 |] Schedule.empty
              let job = jobAt [| [| 0.0; 1.5; 2.0; 9.0 |] |]
              Expect.equal
                  (valuesOf simulator { job with Schedule = schedule } [||])
                  [| 33.0; 33.0; 53.0; 53.0 |]
                  "values"
              Expect.all (valuesOf simulator job [||]) Double.IsNaN "without it"
          }

          property "a schedule that is cut in two anywhere is whole again once continued or merged" 20 (fun generator ->
              let simulator = ode "y' = u - y; y(0) = 0" [ "u" ]
              let times = sortedDraws generator 12 10.0
              let values = times |> Array.map (fun _ -> float (generator.Below 3))
              let between = if generator.Below 2 = 0 then Between.Hold else Between.Linear
              let part (chosen: int -> bool) =
                  let some = values |> Array.mapi (fun k value -> if chosen k then value else nan)
                  Schedule.empty
                  |> Schedule.withHistory "u" between times some
                  |> Schedule.withAdditions "y" times some
              let under (schedule: Schedule) =
                  valuesOf simulator { jobAt [| [| 4.0; 11.0 |] |] with Schedule = schedule } [||]
              let cut = generator.Below 12
              let whole = under (part (fun _ -> true))
              allNear 1e-12 whole (under (Schedule.continued (part (fun k -> k < cut + 3)) (part (fun k -> k >= cut))))
              allNear 1e-12 whole (under (Schedule.merged (part (fun k -> k % 3 > 0)) (part (fun k -> k % 3 < 2)))))

          test "rows in any order find their own trajectories" {
              let decay = ode "y' = -k*level*y; y(1) = 2" []
              let generator = Generator(Seed.create 4)
              for _ in 1..3 do
                  let times = Array.init 30 (fun _ -> float (generator.Below 9) / 2.0)
                  let levels = Array.init 30 (fun _ -> float (1 + generator.Below 3))
                  let exact = Array.map2 (fun t level -> 2.0 * exp (-0.3 * level * (t - 1.0))) times levels
                  allNear 1e-8 exact (valuesOf decay (jobAt [| times; levels |]) [| 0.3 |])
          }

          test "each accuracy is met, between steps too, stiff or not" {
              let years = Array.init 81 (fun k -> 0.25 * float k)
              let decades = Array.init 30 (fun k -> 10.0 ** (float k / 3.0 - 4.0))
              for simulator, times, values in
                  [ ode lotka [], years, lotkaValues; ode robertson [], decades, [| 0.04; 1e4 |] ] do
                  let exact =
                      times
                      |> Array.map (fun t ->
                          (valuesOf simulator { jobAt [| [| t |] |] with Accuracy = 1e-11 } values)[0])
                  for accuracy in [ Accuracy.Loose; Accuracy.Moderate; Accuracy.Tight ] do
                      allNear
                          (30.0 * accuracy)
                          exact
                          (valuesOf simulator { jobAt [| times |] with Accuracy = accuracy } values)
          }

          test "van der Pol's stiff oscillator has the value of Hairer and Wanner (1996)" {
              let oscillator = ode "y' = v; v' = ((1 - y^2)*v - y)/e; y(0) = 2; v(0) = 0" []
              nearRelative 1e-6 1.706167732170483 (Simulator.evaluate oscillator [| 2.0 |] [| 1e-6 |]) "y"
          }

          test "derivatives are followed while the states rest" {
              let resting = ode "y' = k*(1 - y) + a*sin(t); y(0) = 1" []
              let output = Matrix(1, 3)
              for k in [ 0.5; 1e5 ] do
                  resting.Evaluate(Evaluation.create [| [| 30.0 |] |] 0 1 [| k; 0.0 |] output)
                  nearRelative 1e-4 ((k * sin 30.0 - cos 30.0 + exp (-30.0 * k)) / (k * k + 1.0)) output[0, 2] "by a"
          }

          test "a jump that a state or a parameter moves has its derivatives" {
              let job = jobAt [| [| 1.0; 4.0 |] |]
              slopesAgree 1e-3 (ode "y' = a + b*step(y - c); y(0) = 0" []) job [| 1.0; 2.0; 1.5 |]
              slopesAgree 1e-6 (ode "y' = -y + a*step(b*t - c); y(0) = 1" []) job [| 1.0; 2.0; 3.0 |]
          }

          test "a lane that blows up leaves the others whole" {
              let sets = [| [| 0.1 |]; [| 1.0 |]; [| nan |]; [| 0.3 |] |]
              lanesAgree 1e-8 (ode "y' = a*y^2; y(0) = 1" []) (jobAt [| [| 0.5; 2.0 |] |]) sets
          }

          test "a hopeless guess is given up, and a long solve can be cancelled" {
              let spring = ode "y' = v; v' = -w^2*y; y(0) = 1; v(0) = 0" []
              let job = jobAt [| [| 1.0 |] |]
              Expect.all (valuesOf spring { job with Accuracy = Accuracy.Loose } [| 1e7 |]) Double.IsNaN "undefined"
              Expect.throwsT<OperationCanceledException>
                  (fun () ->
                      valuesOf spring { job with Cancellation = Threading.CancellationToken true } [| 1.0 |] |> ignore)
                  "cancelled"
          }

          test "a solve allocates nothing" {
              let schedule = Schedule.withAdditions "u" [| 3.0 |] [| 0.1 |] Schedule.empty
              for simulator, values in [ ode lotka [], lotkaValues; ode robertson [], [| 0.04; 1e4 |] ] do
                  for columns in [ 1; 1 + values.Length ] do
                      let job =
                          { Evaluation.create [| [| 5.0; 1.0; 9.0 |] |] 0 3 values (Matrix(3, columns)) with
                              Schedule = schedule }
                      Expect.equal (allocatedBy (fun () -> simulator.Evaluate job)) 0L "bytes"
          } ]
