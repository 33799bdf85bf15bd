module Core.Tests.PriorTests

open Calib.Core
open Expecto

/// A value, with its log density and probability from SciPy.
let private cases =
    [ "normal(1, 2)", 0.3, -1.673335713765, 0.363169348824
      "Gaussian (1,2)", 0.3, -1.673335713765, 0.363169348824
      "lognormal(0.5, 0.8)", 2.0, -1.418087344762, 0.595390608679
      "halfnormal(2)", 1.5, -1.200188533205, 0.546745295246
      "uniform(-1, 3)", 0.5, -1.386294361120, 0.375000000000
      "loguniform(0.1, 10)", 2.0, -2.220326806368, 0.650514997832
      "gamma(3/2, 0.5)", 0.9, -0.692177249354, 0.691977828441
      "inverse-gamma(10, 1)", 0.12, 2.187738084786, 0.674500163536
      "exponential(3)", 0.4, -0.101387711332, 0.698805788088
      "beta(2, 5)", 0.3, 0.770524801581, 0.579825000000
      "betashift(5, 2)", 1.8, 0.899185263971, 0.655360000000
      "logistic(1, 0.5)", 0.2, -1.274654301217, 0.167981614866
      "halfcauchy(5)", 2.0, -2.209440622842, 0.242237883182
      "student(4, 1, 2)", -0.5, -2.002917328043, 0.247479716666
      "normal(1, 0.5, lower=0)", 0.4, -0.922778443316, 0.094468713982
      "normal(0, 2, lower=1)", 1.5, -0.717423952171, 0.265478835047
      "normal(1, 2, upper = 3)", 0.3, -1.500581934741, 0.431653434007
      "exponential(3, upper=2, lower=1/2)", 0.9, -0.090216549064, 0.706656027450
      "cauchy(0, 2)", 3.0, -3.016532062751, 0.812832958189 ]

let private total (unknown: Unknown) =
    let low, high = Unknown.quantile unknown 0.01, Unknown.quantile unknown 0.99
    let step = (high - low) / 20000.0
    step
    * Array.sum (Array.init 20000 (fun k -> exp (Unknown.logDensity unknown (low + step * (float k + 0.5)))))

[<Tests>]
let tests =
    testList
        "Prior"
        [ for text, x, logDensity, cdf in cases do
              test $"{text} agrees with SciPy, and reads back" {
                  let prior = ok (Prior.parse (string (ok (Prior.parse text))))
                  near 1e-9 logDensity (Prior.logDensity prior x) "log density"
                  near 1e-9 cdf (Prior.cdf prior x) "probability"
              }
          for text in "jeffreys" :: [ for text, _, _, _ in cases -> text ] do
              test $"{text} keeps its mass in the unbounded coordinate" {
                  let prior = ok (Prior.parse text)
                  for unknown in
                      [ Unknown.real "a" prior
                        Unknown.positive "a.sd" false prior
                        Unknown.positive "a.sd" true prior ] do
                      near 1e-4 0.98 (total unknown) "the mass between the 1% and 99% quantiles"
              }
          test "the densities of FBC's vignette" {
              // 0.9375 is a tie, which the vignette prints as 0.938.
              let rounded (text: string) =
                  List.map (fun x -> System.Math.Round(1e-12 + exp (Prior.logDensity (ok (Prior.parse text)) x), 3))
              Expect.equal
                  (rounded "beta(2, 5)" [ -1.0; 0.0; 0.1; 0.5; 0.9; 1.0; 2.0 ])
                  [ 0.0; 0.0; 1.968; 0.938; 0.003; 0.0; 0.0 ]
                  "beta"
              Expect.equal
                  (rounded "uniform(-10, 10)" [ -11.0; -5.0; 0.0; 4.0; 10.0; 12.0 ])
                  [ 0.0; 0.05; 0.05; 0.05; 0.05; 0.0 ]
                  "uniform"
              Expect.equal
                  (rounded "gaussian(1, 2)" [ -9.0; -5.0; -3.0; -1.0; 1.0; 3.0; 5.0; 7.0; 11.0 ])
                  [ 0.0; 0.002; 0.027; 0.121; 0.199; 0.121; 0.027; 0.002; 0.0 ]
                  "gaussian"
          }
          forAll "any prior reads back as itself" 200 Arbitraries.priors (fun case ->
              let again = ok (Prior.parse (string case.Prior))
              let x = (Unknown.real "a" again).Transform.Value(Unknown.quantile (Unknown.real "a" again) 0.3)
              Expect.equal (string again) (string case.Prior) "its text"
              near 1e-12 (Prior.logDensity case.Prior x) (Prior.logDensity again x) "its density")
          forAll
              "any prior's quantiles invert its probability, whose slope is its density"
              200
              Arbitraries.priors
              (fun case ->
                  let unknown = Unknown.real "a" case.Prior
                  let below (u: float[]) = Prior.cdf case.Prior (unknown.Transform.Value u[0])
                  for p in [ 0.05; 0.4; 0.9 ] do
                      let u = Unknown.quantile unknown p
                      near 1e-7 p (below [| u |]) "the probability"
                      near 1e-6 u (unknown.Transform.Coordinate(unknown.Transform.Value u)) "the coordinate"
                      matchesDifferences 1e-4 below [| u |] [| exp (Unknown.logDensity unknown u) |])
          test "jeffreys falls as 1 / x" {
              let prior = ok (Prior.parse "jeffreys()")
              near 1e-12 (log 50.0) (Prior.logDensity prior 0.1 - Prior.logDensity prior 5.0) "ratio"
          }
          test "bad text is refused with its cause" {
              for text, cause in
                  [ "normal(0)", "normal(mean, sd)"
                    "normal(0, -1)", "above 0"
                    "normal(0, inf)", "finite"
                    "uniform(2, 1)", "lower below upper"
                    "normal(0, 1, lower=2, upper=1)", "lower below upper"
                    "normal(0, 1, lower=x)", "must be numbers"
                    "normal(0, 1, lower=40)", "next to nothing"
                    "normal(0, sd=1)", "Only lower= and upper="
                    "student(0, 0, 1)", "df above 0"
                    "weibull(1, 2)", "no prior 'weibull'"
                    "normal 0 1", "does not parse"
                    "", "does not parse" ] do
                  refused cause (Prior.parse text)
          }
          test "a positive quantity refuses a prior below 0" {
              refused "must be above 0" (attempt (fun () -> Unknown.positive "noise.sd" true (Prior.fixedAt -1.0)))
          } ]
