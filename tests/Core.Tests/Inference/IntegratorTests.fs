module Core.Tests.IntegratorTests

open Calib.Core
open Expecto

let private integrate (rule: Integration) (density: float[] -> float) (starts: float[][]) =
    let target = LogDensity.create density
    Integrator.integrate
        oneThread
        (Seed.create 1)
        rule
        target
        (Modes.measure oneThread target (Modes.search oneThread target starts))

/// A bent ridge of mass 1: u is standard normal, v is near u^2 / 2, and the rest are normal with this sd.
let private ridge (sd: float) (point: float[]) =
    Gauss.logDensity 0.0 1.0 point[0]
    + Gauss.logDensity (0.5 * point[0] * point[0]) 0.3 point[1]
    + Array.sumBy (Gauss.logDensity 1.0 sd) point[2..]

let private followsRidge (rule: Integration) (size: int) (sd: float) (expected: string) =
    test $"{Integrator.name rule} follows a bent ridge in {size} dimensions by {expected}" {
        let cloud = integrate rule (ridge sd) [| Array.create size 0.5 |]
        Expect.equal (string cloud.Rule) expected "the rule"
        near 0.05 0.0 cloud.LogEvidence "log mass"
        near 0.05 0.5 (Mixture.mean cloud.Marginals[1]) "the mean of v"
        nearRelative 0.1 (sqrt 0.59) (Mixture.sd cloud.Marginals[1]) "the sd of v"
    }

[<Tests>]
let tests =
    testList
        "Integrator"
        [ followsRidge Integration.Grid 3 1.0 "grid"
          followsRidge Integration.Auto 2 1.0 "grid"
          followsRidge Integration.Auto 5 0.05 "grid and checked Gaussian"
          followsRidge Integration.Auto 6 1.0 "importance sampling"

          test "every rule is exact for a normal density" {
              for rule in [ Integration.Auto; Integration.Ccd; Integration.Grid; Integration.Mode ] do
                  let cloud =
                      integrate
                          rule
                          (fun p ->
                              3.0
                              + Gauss.logDensity 1.0 0.5 p[0]
                              + Gauss.logDensity p[0] 0.2 p[1]
                              + Gauss.logDensity 0.0 0.4 p[2])
                          [| [| 0.0; 0.0; 0.0 |] |]
                  near 0.02 3.0 cloud.LogEvidence $"log mass by {rule}"
                  near 0.02 (sqrt 0.29) (Mixture.sd cloud.Marginals[1]) $"sd by {rule}"
          }

          test "two separate modes both count" {
              let density (p: float[]) =
                  Statistics.logSumExp
                      [| for share, centre in [ 0.7, -3.0; 0.3, 3.0 ] ->
                             log share + Array.sumBy (Gauss.logDensity centre 0.3) p |]
              let cloud = integrate Integration.Auto density [| [| -2.0; -2.0 |]; [| 2.0; 2.0 |] |]
              near 0.01 0.7 (Mixture.cdf cloud.Marginals[0] 0.0) "the first mode's share"
          }

          test "a low shelf beside a sharp peak is found" {
              let density (p: float[]) =
                  Statistics.logSumExp
                      [| log 0.8 + Array.sumBy (Gauss.logDensity 0.0 0.1) p
                         log 0.2 + Gauss.logDensity -1.0 1.5 p[0] + Gauss.logDensity 1.0 0.2 p[1] |]
              let target = LogDensity.create density
              let peak = Modes.polish oneThread target [| 0.0; 0.0 |]
              near 0.02 1.0 (Modes.shelf oneThread target 0 peak).Value.Point[1] "where it lies"
              Expect.isNone
                  (Modes.shelf oneThread (LogDensity.create (Array.sumBy (Gauss.logDensity 0.0 0.1))) 0 peak)
                  "a peak alone has none"
          } ]
