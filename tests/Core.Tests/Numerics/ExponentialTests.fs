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

          test "the normal distribution has the values of the C library's erfc" {
              for z, p in
                  [ -8.7, 1.6594208699647858e-18
                    -6.01, 9.276166345691163e-10
                    -3.3, 0.0004834241423837776
                    -1.49, 0.06811211796672548
                    -0.51, 0.30502573089751944
                    -0.015, 0.4940160901914378
                    0.7, 0.758036347776927
                    2.2, 0.9860965524865014 ] do
                  nearRelative 1e-13 p (Gauss.cdf z) $"at {z}"
          }

          property "its table leaves only rounding, in either tail" 500 (fun generator ->
              let z = 20.0 * generator.Uniform() - 10.0
              let p = 0.5 * MathNet.Numerics.SpecialFunctions.Erfc(-z / sqrt 2.0)
              nearRelative 1e-13 p (Gauss.cdf z) $"at {z}"
              nearRelative
                  1e-13
                  (3.0 * (z * (2.0 * p - 1.0) + 2.0 * Gauss.density z))
                  (Gauss.meanSize (3.0 * z) 3.0)
                  "E|x|")

          property "in a kernel is the library's to rounding" 300 (fun generator ->
              for d in [ 0.0; 180.0; exp (25.0 * generator.Uniform() - 20.0); 180.0 * generator.Uniform() ] do
                  nearRelative
                      5e-16
                      (exp -d)
                      (Kernel.correlation Kernel.exponential [| 1.0 |] [| 0.0 |] [| d |])
                      $"at {d}") ]
