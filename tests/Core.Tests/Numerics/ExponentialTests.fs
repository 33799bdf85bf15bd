module Core.Tests.ExponentialTests

open Calib.Core
open Expecto

[<Tests>]
let tests =
    testList
        "Exponential"
        [ property "the normal quantile inverts the distribution function" 300 (fun generator ->
              let p = generator.Uniform()
              nearRelative 1e-13 p (Gauss.cdf (Gauss.quantile p)) $"at {p}")

          property "in a kernel is the library's to rounding" 300 (fun generator ->
              for d in [ 0.0; 180.0; exp (25.0 * generator.Uniform() - 20.0); 180.0 * generator.Uniform() ] do
                  nearRelative
                      5e-16
                      (exp -d)
                      (Kernel.correlation Kernel.exponential [| 1.0 |] [| 0.0 |] [| d |])
                      $"at {d}") ]
