module Core.Tests.MixtureTests

open Calib.Core
open Expecto

let private components (most: int) =
    Cases.array 1 most (Cases.triple (Cases.between 0.001 1.0) (Cases.between -5.0 5.0) (Cases.size 0.2 5.0))

[<Tests>]
let tests =
    testList
        "Mixture"
        [ forAll
              "quantiles invert the distribution function"
              100
              (Cases.pair (components 6) (Cases.between 1e-4 0.9999))
              (fun (parts, p) ->
                  let mixture = Mixture.create parts
                  near 1e-9 p (Mixture.cdf mixture (Mixture.quantile mixture p)) "probability")

          forAll
              "the CRPS is the integral of the squared gap between two distribution functions"
              20
              (Cases.pair (components 4) (Cases.between -3.0 3.0))
              (fun (parts, truth) ->
                  let mixture = Mixture.create parts
                  let side (sign: float) (gap: float -> float) =
                      0.005
                      * Array.sum (
                          Array.init 16000 (fun k ->
                              gap (Mixture.cdf mixture (truth + sign * 0.005 * (float k + 0.5))) ** 2.0)
                      )
                  near 1e-4 (side -1.0 id + side 1.0 (fun p -> 1.0 - p)) (Mixture.crps mixture truth) "CRPS")

          forAll "merging components keeps the moments and the bounds" 30 (components 600) (fun parts ->
              let mixture = Mixture.create parts
              let merged, sd = Mixture.compact mixture, Mixture.sd mixture
              near 1e-10 (Mixture.mean mixture) (Mixture.mean merged) "mean"
              near 1e-10 sd (Mixture.sd merged) "sd"
              near (0.002 * sd) (Mixture.quantile mixture 0.975) (Mixture.quantile merged 0.975) "bound")

          test "the quantiles of weighted points are where the distribution function steps past them" {
              let points = Mixture.create [ 0.5, 7.0, 0.0; 0.0, -9.0, 0.0; 0.2, -1.0, 0.0; 0.3, 2.0, 0.0 ]
              let found = List.map (Mixture.quantile points) [ 0.01; 0.19; 0.21; 0.49; 0.51; 0.999 ]
              Expect.equal found [ -1.0; -1.0; 2.0; 2.0; 7.0; 7.0 ] "quantiles"
              near 1e-12 0.2 (Mixture.cdf points (Mixture.quantile points 0.2)) "on a step's tread"
          }

          test "coverage has the p-values of tables 5.1 and 5.2 of Lam (2019)" {
              for covered, chance in [ 477, 0.390; 473, 0.369; 481, 0.127 ] do
                  let scores =
                      Scores.ofPredictions
                          0.95
                          (Array.create 500 (Mixture.normal 0.0 1.0))
                          (Array.init 500 (fun i -> if i < covered then 0.0 else 3.0))
                  near 5e-4 chance scores.CoverageP "p-value"
                  near 1e-12 (9.0 * float (500 - covered) / 500.0) scores.Mse "MSE"
                  near 1e-6 3.919928 scores.Width "width"
          } ]
