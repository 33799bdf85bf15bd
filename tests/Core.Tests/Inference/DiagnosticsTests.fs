module Core.Tests.DiagnosticsTests

open Calib.Core
open Expecto

/// Autoregressive chains from Lehmer's generator, which R computes exactly too. The first is moved by `shift`.
let private chains (rho: float) (length: int) (count: int) (shift: float) =
    let state = ref 12345L
    let next (before: float) _ =
        state.Value <- 16807L * state.Value % 2147483647L
        rho * before + float state.Value / 2147483647.0 - 0.5
    Array.init count (fun chain ->
        Array.scan next 0.0 [| 1..length |]
        |> Array.tail
        |> Array.map ((+) (if chain = 0 then shift else 0.0)))

[<Tests>]
let tests =
    testList
        "Diagnostics"
        [ // Rhat, ess_bulk and ess_tail of rstan 2.21. It scores ranks by (r - 1/2) / n, and the paper by (r - 3/8) / (n + 1/4).
          for (rho, length, count, shift), (rhat, bulk, tail) in
              [ (0.9, 1000, 4, 0.0), (1.012439, 202.761063, 489.540766)
                (0.0, 501, 2, 0.0), (1.002126, 1091.664331, 987.651693)
                (-0.5, 400, 4, 0.0), (0.999027, 5126.591972, 1738.677496)
                (0.5, 1000, 4, 0.3), (1.067134, 42.362676, 141.692628)
                (0.9995, 6000, 2, 0.0), (1.426587, 4.260456, 16.072001)
                (0.7, 800, 1, 0.0), (1.002495, 110.695383, 260.539526) ] do
              test $"agree with Stan on {count} chains of {length} draws with correlation {rho}" {
                  let found = Diagnostics.assess (chains rho length count shift)
                  near 1e-4 rhat found.Rhat "R-hat"
                  nearRelative 2e-3 bulk found.BulkEss "bulk effective size"
                  nearRelative 1e-6 tail found.TailEss "tail effective size"
              }
          test "chains that agree in centre but not in spread are not good" {
              let all = chains 0.0 1000 4 0.0
              let found = Diagnostics.assess (Array.updateAt 0 (Vector.scaled 3.0 all[0]) all)
              Expect.isGreaterThan found.Rhat 1.1 "R-hat of the folded draws"
          }
          test "chains that never move are not good" {
              for stuck in [ [| 1.0; 1.0 |]; [| 1.0; 2.0 |] ] do
                  Expect.isFalse (Diagnostics.isGood (Diagnostics.assess (Array.map (Array.create 1000) stuck))) "good"
          } ]
