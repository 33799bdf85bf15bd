module Core.Tests.FormulaTests

open System
open Calib.Core
open Core.Tests.Simulations
open Expecto

let private formula (text: string) : Simulator = ok (Simulator.formula text [ "x" ])

/// The plain way: down the syntax tree, with the library's functions.
let rec private walk (valueOf: string -> float) (expression: Expression) : float =
    match expression with
    | Number value -> value
    | Name name -> valueOf name
    | Unary(operation, a) -> Expression.apply operation (walk valueOf a) nan
    | Binary(operation, a, b) -> Expression.apply operation (walk valueOf a) (walk valueOf b)

let private usual (simulator: Simulator) : float[] =
    simulator.ParameterNames |> Array.map (fun name -> Map([ "a", 0.7; "b", 1.3; "c", 1.9 ]).[name])

let private spread (count: int) : float[] = Array.init count (fun i -> 0.5 + 1.5 * float i / float count)

let private jobOn (simulator: Simulator) (x: float[]) : Evaluation =
    { jobAt [| x |] with Inputs = simulator.InputNames |> Array.map (fun _ -> x) }

let private oddValues =
    [| 0.0
       -0.0
       -1.0
       -2.5
       1.0
       2.0
       5e-324
       1e-305
       1e305
       705.0
       -740.0
       800.0
       infinity
       -infinity
       nan |]

let private named (simulator: Simulator) (places: int[]) : string =
    listed (Indices.pick places simulator.ParameterNames)

[<Tests>]
let tests =
    testList
        "Formula"
        [ forAll "any formula is what its syntax tree says, over several blocks" 200 Arbitraries.formulas (fun case ->
              let simulator = formula case.Text
              let x = spread 141
              let found = valuesOf simulator { jobOn simulator x with First = 2; Count = 139 } (usual simulator)
              let tree = FormulaParser.formula case.Text
              Expect.equal found[..1] [| 0.0; 0.0 |] "other rows are left alone"
              for row in 2..140 do
                  let valueOf (name: string) =
                      if name = "x" then
                          x[row]
                      else
                          (usual simulator)[Array.IndexOf(simulator.ParameterNames, name)]
                  near (1e-12 * max 1.0 (abs found[row])) (walk valueOf tree) found[row] $"row {row}")

          forAll "any formula's derivatives match differences" 200 Arbitraries.formulas (fun case ->
              let simulator = formula case.Text
              slopesAgree 1e-5 simulator (jobOn simulator (spread 3)) (usual simulator))

          forAll "any formula gives the same in lanes" 100 Arbitraries.formulas (fun case ->
              let simulator = formula case.Text
              for count in [ 3; 8 ] do
                  let sets = Array.init count (fun lane -> Vector.scaled (1.0 - 0.03 * float lane) (usual simulator))
                  lanesAgree 1e-15 simulator (jobOn simulator (spread 19)) sets)

          forAll "a formula that is called linear in a parameter is" 200 Arbitraries.formulas (fun case ->
              let simulator = formula $"a*({case.Text}) + b"
              for k in 0 .. simulator.ParameterNames.Length - 1 do
                  if simulator.IsLinearIn((=) simulator.ParameterNames[k]) then
                      let at (value: float) =
                          (valuesOf simulator (jobOn simulator [| 0.8 |]) (Array.updateAt k value (usual simulator)))[0]
                      nearRelative 1e-10 (at 0.5 + at 1.5) (2.0 * at 1.0) "the middle of the line")

          test "exp, log and powers are good to the last figures, over all their range" {
              let generator = Generator(Seed.create 3)
              let draw (reach: float) = Array.init 4000 (fun _ -> reach * (2.0 * generator.Uniform() - 1.0))
              let check (text: string) (tolerance: float) (exact: float -> float) (x: float[]) =
                  Array.iter2
                      (fun at found -> nearRelative tolerance (exact at) found text)
                      x
                      (valuesOf (formula text) (jobAt [| x |]) [||])
              check "exp(x)" 5e-16 exp (draw 699.0)
              check "log(x)" 7e-16 log (Array.map exp (Array.concat [ draw 680.0; draw 1.0; draw 1e-6 ]))
              check "x^1.3" 2e-15 (fun x -> x ** 1.3) (Array.map exp (draw 3.0))
          }

          test "special values give what the library's functions give" {
              for text in [ "exp(x)"; "log(x)"; "x^a"; "a^x"; "min(x, a)"; "max(a, x)"; "sin(x)"; "sqrt(x)"; "step(x)" ] do
                  let simulator = formula text
                  for a in oddValues do
                      let found =
                          valuesOf
                              simulator
                              (jobAt [| oddValues |])
                              (simulator.ParameterNames |> Array.map (fun _ -> a))
                      for x, value in Array.zip oddValues found do
                          let exact = walk (fun name -> if name = "x" then x else a) (FormulaParser.formula text)
                          if not (exact.Equals value) then
                              nearRelative 1e-12 exact value $"{text} at x = {x}, a = {a}"
          }

          test "a formula allocates nothing" {
              let simulator = formula "(1 - a*b*x)^(-1/b)"
              let job = Evaluation.create [| spread 50 |] 0 50 (Array.create 16 0.2) (Matrix(50, 3))
              Expect.equal
                  (allocatedBy (fun () ->
                      simulator.Evaluate job
                      simulator.EvaluateMany job))
                  0L
                  "bytes"
          }

          test "frequencies, periods, terms and steps are read from the syntax" {
              let waves = formula "m + p*cos(2*pi*x/T) + q*sin(w*x + phase) + h*step(x - at) + sine"
              let found =
                  waves.Traits.Oscillations |> Array.map (fun o -> named waves [| o.Parameter |], o.Power, o.Radians)
              Expect.equal found [| "T", -1.0, 2.0 * Math.PI; "w", 1.0, 1.0 |] "the oscillations"
              Expect.equal
                  (Array.map (named waves) waves.Traits.Terms)
                  [| "m"; "p, T"; "q, w, phase"; "h, at"; "sine" |]
                  "the terms"
              Expect.equal (named waves waves.Traits.Steps) "at" "the steps"
              Expect.isEmpty (formula "a*(x - at)*step(x - at)").Traits.Steps "a knee has a derivative"
          }

          test "a parameter with a value for each category" {
              let split = { Parameter = "b"; Input = "kind"; Categories = [| "steel"; "brass" |] }
              let simulator = Categories.split split (formula "a*exp(-b*x) + c; b ~ lognormal(0, 1)")
              let job = jobAt [| [| 1.0; 2.0; 3.0 |]; [| 1.0; 0.0; 1.0 |] |]
              let values = [| 2.0; 0.1; 0.4; 5.0 |]
              Expect.equal simulator.Parameters [ "a"; "b[steel]"; "b[brass]"; "c" ] "the names"
              Expect.equal (Array.map fst simulator.Traits.Priors) [| "b[steel]"; "b[brass]" |] "each has the prior"
              for exponent, found in Array.zip [| -0.4; -0.2; -1.2 |] (valuesOf simulator job values) do
                  near 1e-14 (2.0 * exp exponent + 5.0) found "the value"
              slopesAgree 1e-6 simulator job values
              lanesAgree 1e-15 simulator job [| values; Vector.scaled 2.0 values |]
          }

          test "each kind of delegate is the formula" {
              let law (x: float) (p: float[]) = p[0] * exp (p[1] * x)
              let job = { jobAt [| spread 5 |] with First = 1; Count = 4 }
              let values = [| 2.0; -0.5 |]
              for simulator in
                  [ Simulator.ofBatch [ "x" ] [ "a"; "b" ] (fun x p -> x[0] |> Array.map (fun at -> law at p))
                    Simulator.ofGradient [ "x" ] [ "a"; "b" ] (fun x p ->
                        law x[0] p, [| exp (p[1] * x[0]); x[0] * law x[0] p |])
                    Simulator.ofOutputs [ "x" ] [ "a"; "b" ] [ "u"; "v" ] (fun x p -> [| 0.0; law x[0] p |])
                    |> Simulator.selecting [| "v" |] ] do
                  let expected = valuesOf (formula "a*exp(b*x)") job values
                  near 1e-14 0.0 (Vector.largest (Vector.minus expected (valuesOf simulator job values))) "the values"
                  slopesAgree 1e-6 simulator job values
                  lanesAgree 0.0 simulator job [| values; [| 1.0; 1.0 |] |]
              let short = Simulator.ofBatch [ "x" ] [ "a"; "b" ] (fun _ _ -> [| 1.0 |])
              refused "one for each row" (attempt (fun () -> valuesOf short job values))
          } ]
