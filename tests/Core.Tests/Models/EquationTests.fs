module Core.Tests.EquationTests

open Calib.Core
open Core.Tests.Simulations
open Expecto

let private drug =
    "# A drug and its effect; in any order
conc = blood/V   # per litre
gut' = -ka*gut
blood' = ka*gut - CL*conc\r
effect' = kout*(conc - effect)
gut(0) = 100; blood(0) = 0; effect(0) = 0

ka ~ lognormal(0, 1)
kout ~ normal(1, 0.5, lower=0)
kout.spread ~ halfcauchy(1)
conc.noise.sd ~ halfnormal(1)
effect.noise.sd ~ halfnormal(2)"

let private read (text: string) (responses: string list) = Simulator.equations text (Some "t") responses [ "t" ]
let private priorNames (simulator: Simulator) : string = listed (Array.map fst simulator.Traits.Priors)

[<Tests>]
let tests =
    testList
        "Equations"
        [ test "each response is the state or definition of its name, from one solve" {
              let both = ok (read drug [ "effect"; "conc" ])
              let job = { jobAt [| [| 2.0; 0.5; 2.0 |] |] with Responses = [| 1; 1; 0 |] }
              let values = [| 1.5; 2.0; 10.0; 0.7 |]
              let conc (t: float) = 10.0 * 1.5 / 1.3 * (exp (-0.2 * t) - exp (-1.5 * t))
              let lagged (rate: float) = 0.7 / (0.7 - rate) * (exp (-rate * 2.0) - exp (-0.7 * 2.0))
              Expect.equal both.Parameters [ "ka"; "CL"; "V"; "kout" ] "the parameters"
              Expect.equal (priorNames both) "ka, kout, kout.spread, conc.noise.sd, effect.noise.sd" "the priors"
              let expected = [| conc 2.0; conc 0.5; 10.0 * 1.5 / 1.3 * (lagged 0.2 - lagged 1.5) |]
              Array.iter2
                  (fun exact found -> nearRelative 1e-8 exact found "the value")
                  expected
                  (valuesOf both job values)
              slopesAgree 1e-5 both job values
          }

          test "one of the responses brings only what it depends on" {
              let alone = ok (read drug [ "conc" ])
              Expect.equal alone.Parameters [ "ka"; "CL"; "V" ] "the parameters"
              Expect.equal (priorNames alone) "ka, noise.sd" "the priors"
          }

          test "formulas have definitions and several outputs too" {
              let simulator = ok (Simulator.equations "v = a*k; k = exp(-b*x); u = k + c" None [ "u"; "v" ] [ "x" ])
              let job = { jobAt [| [| 1.0; 1.0; 2.0 |] |] with Responses = [| 1; 0; 1 |] }
              let found = valuesOf simulator job [| 0.5; 7.0; 3.0 |]
              near
                  1e-14
                  0.0
                  (Vector.largest (Vector.minus [| 3.0 * exp -0.5; exp -0.5 + 7.0; 3.0 * exp -1.0 |] found))
                  "the values"
              slopesAgree 1e-6 simulator job [| 0.5; 7.0; 3.0 |]
              Expect.equal (ok (Simulator.formula "k = exp(b); y = k*x + c" [ "x" ])).Parameters [ "b"; "c" ] "the last"
          }

          test "a long chain of definitions, each used twice, is as small as its text" {
              let chain = String.concat "\n" [ for k in 1..3000 -> $"d{k} = (d{k - 1} + d{k - 1}*1)/2 + a" ]
              let simulator = ok (Simulator.equations ("d0 = x\n" + chain) None [ "d3000" ] [ "x" ])
              near 1e-9 3002.0 (Simulator.evaluate simulator [| 2.0 |] [| 1.0 |]) "the value"
          }

          test "an error has its line and column" {
              for text, cause in
                  [ "y' = -k*y\n  y(0) = 2*(1 + ) # why", "line 2, column 17: ')' is not expected"
                    "y' = -k*y\ny(0) = 1\nk ~ weibull(1)", "line 3, column 5: there is no prior 'weibull'"
                    "y' = -u\ny(0) = 1\nu = 2*v\nv = w + 1\nw = u",
                    "line 3, column 1: the definition of u is circular: u -> v -> w -> u"
                    "y' = -k\ny(0) = 1\nk = k + 1", "circular: k -> k"
                    "y' = 1\ny(0) = 1\ny = 2", "line 3, column 1: there is a second equation for y"
                    "y' = 1\ny(0) = 1\nk ~ 1\nk ~ 2", "line 4, column 1: there is a second prior for k"
                    "y' = 1\ny(0) = u\nu = y", "line 2, column 1: the initial value of y uses a state"
                    "y' = 1\nz' = 1\ny(0) = 0\nz(1) = 0", "line 4, column 1: the initial values must all be at the same"
                    "y' = 1\ny(0) = 0\ny ~ normal(0, 1)", "line 3, column 1: y has an equation"
                    "z' = 1\nz(0) = 0\nu = z", "no state or definition named 'y'. It has z, u" ] do
                  refused cause (read text [ "y" ])
              refused "needs --time" (Simulator.equations "y' = 1; y(0) = 0" None [ "y" ] [])
          } ]
