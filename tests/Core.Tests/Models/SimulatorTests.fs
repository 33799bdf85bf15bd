module Core.Tests.SimulatorTests

open Calib.Core
open Expecto

let private slopesMatch (tolerance: float) (simulator: Simulator) (x: float) (parameters: float[]) =
    let output = Matrix(1, 1 + parameters.Length)
    simulator.Evaluate(Evaluation.create ([| [| x |] |]) 0 1 parameters output)
    matchesDifferences tolerance (Simulator.evaluate simulator [| x |]) parameters (output.Row(0).Slice(1).ToArray())

let private ode (equations: string) (observed: string option) = ok (Simulator.ode equations "t" observed [ "t" ])

let private robertson =
    "u' = -k*u + 1e4*v*w; v' = k*u - 1e4*v*w - 3e7*v^2; w' = 3e7*v^2; u(0) = 1; v(0) = 0; w(0) = 0"

[<Tests>]
let tests =
    testList
        "Simulator"
        [ property "each function's derivative matches differences" 10 (fun generator ->
              let functions =
                  [ "exp"
                    "log"
                    "log10"
                    "sqrt"
                    "abs"
                    "sin"
                    "cos"
                    "tan"
                    "asin"
                    "acos"
                    "atan"
                    "sinh"
                    "cosh"
                    "tanh"
                    "erf" ]
              for text in
                  [ "a^b + x^a / (b - 3)"
                    "min(a, b*x) * max(a*x, b)"
                    yield! functions |> List.map (fun name -> $"b * {name}(a*x)") ] do
                  slopesMatch
                      1e-6
                      (ok (Simulator.formula text [ "x" ]))
                      (0.3 + 0.6 * generator.Uniform())
                      (Array.init 2 (fun _ -> 0.3 + 0.6 * generator.Uniform())))

          property
              "a system with an unknown initial value is its closed form, forwards and backwards"
              20
              (fun generator ->
                  let spring, t =
                      ode "y' = v; v' = -w^2*y; y(0) = y0; v(0) = 0" (Some "y + c"), 8.0 * generator.Uniform() - 2.0
                  let values = Array.init 3 (fun _ -> 0.5 + generator.Uniform())
                  Expect.equal spring.Parameters [ "w"; "y0"; "c" ] "the parameters"
                  near
                      1e-7
                      (values[1] * cos (values[0] * t) + values[2])
                      (Simulator.evaluate spring [| t |] values)
                      "the value"
                  slopesMatch 1e-4 spring t values)

          test "Robertson's stiff reactions have their published value at t = 40, and their sensitivity" {
              near 1e-6 0.7158271 (Simulator.evaluate (ode robertson None) [| 40.0 |] [| 0.04 |]) "u"
              nearRelative 1e-5 9.185535e-6 (Simulator.evaluate (ode robertson (Some "v")) [| 40.0 |] [| 0.04 |]) "v"
              slopesMatch 1e-3 (ode robertson None) 40.0 [| 0.04 |]
          }

          test "a sensitivity that leaves zero as a high power of time is followed" {
              slopesMatch 1e-3 (ode (robertson.Replace("1e4", "1e4*r")) None) 40.0 [| 0.04; 1.0 |]
          }

          test "a short pulse between two rows is not stepped over, and its time has a derivative" {
              let pulse = ode "y' = -k*y + 50*step(t - on)*step(on + 0.1 - t); y(0) = 0" None
              nearRelative
                  1e-7
                  (50.0 / 0.3 * (1.0 - exp -0.03) * exp (-0.3 * 2.1))
                  (Simulator.evaluate pulse [| 12.0 |] [| 0.3; 9.8 |])
                  "y"
              slopesMatch 1e-3 pulse 12.0 [| 0.3; 9.8 |]
          }

          test "a date is its days since 1970" {
              near
                  0.0
                  31.0
                  (Simulator.evaluate (ok (Simulator.formula "t - 2024-01-01" [ "t" ])) [| 19754.0 |] [||])
                  "in a formula"
              near
                  1e-6
                  31.0
                  (Simulator.evaluate (ode "y' = 1; y(2024-01-01) = 0" None) [| 19754.0 |] [||])
                  "as a starting time"
          }

          test "a solution that blows up is undefined from there on" {
              let growth = ode "y' = a*y^2; y(0) = 1" None
              near 1e-6 10.0 (Simulator.evaluate growth [| 0.9 |] [| 1.0 |]) "before"
              Expect.isTrue (System.Double.IsNaN(Simulator.evaluate growth [| 1.1 |] [| 1.0 |])) "after"
          }

          test "a delegate's derivatives are right whatever the parameters' sizes" {
              let simulator = Simulator.ofFunction [ "x" ] [ "a"; "b" ] (fun x p -> p[0] * exp (p[1] * x[0]))
              for parameters in [ [| 2.0; 0.5 |]; [| 1e6; 0.0 |]; [| 3.0; 1e-14 |] ] do
                  slopesMatch 1e-3 simulator 2.0 parameters
          }

          test "an ODE without its initial value says so" {
              refused "initial value for y" (Simulator.ode "y' = -k*y" "t" None [ "t" ])
          } ]
