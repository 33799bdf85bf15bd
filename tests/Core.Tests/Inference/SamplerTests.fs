module Core.Tests.SamplerTests

open Calib.Core
open Expecto

let private densityOf (sloped: bool) (density: float[] -> float) : LogDensity =
    let slope (x: float[]) (k: int) = (density (Modes.shift x k 1e-5) - density (Modes.shift x k -1e-5)) / 2e-5
    let plain = LogDensity.create density
    if sloped then
        LogDensity.withGradient (fun x -> density x, Array.init x.Length (slope x)) plain
    else
        plain

let private none = Hints.Standard

let private lobeAt (share: float) (centre: float[]) = (Proposal.lobe share centre (Matrix.identity centre.Length)).Value

let private sample
    (threads: int)
    (hints: Hints)
    (sampling: Sampling)
    (sloped: bool)
    (initial: StudentComponent[])
    (density: float[] -> float)
    =
    Sampler.run
        (Execution.withThreads threads Execution.standard)
        (Seed.create 1)
        sampling
        hints
        (initial[0].Centre |> Array.mapi (fun k _ -> $"x{k}"))
        initial
        (fun () -> ChainModel.ofDensity (densityOf sloped density))

/// The mean of a function of the draws is the true one, to four of its own standard errors.
let private averages (truth: float) (run: Run) (what: string) (figure: float[] -> float) =
    let values = Array.map (Array.map figure) run.Records
    let all = Array.concat values
    near (4.0 * Statistics.sd all / sqrt (Diagnostics.effectiveSize values)) truth (Statistics.mean all) what

/// x0 is the logarithm of a gamma(2) number, x1 bends with it, and x2 follows x1 closely.
let private skewed (x: float[]) =
    2.0 * x[0] - exp x[0] - 0.5 * pown (x[1] - 0.5 * exp x[0]) 2 - 0.5 * pown ((x[2] - x[1]) / 0.5) 2

[<Tests>]
let tests =
    let origin (size: int) = [| lobeAt 1.0 (Array.zeroCreate size) |]
    testList
        "Sampler"
        [ for name, sampling, sloped in
              [ "random walks", Sampling.standard, false
                "gradients", Sampling.standard, true
                "Gibbs", Sampling.withGibbs Sampling.standard, false ] do
              test $"with {name}, it finds the moments of a skewed, curved density" {
                  let run = sample 2 none (Sampling.withDraws 12000 sampling) sloped (origin 3) skewed
                  Expect.isOk run.Outcome "converged"
                  averages 0.42278433509847 run "digamma(2)" (fun x -> x[0])
                  averages 6.0 run "the gamma's second moment" (fun x -> exp (2.0 * x[0]))
                  averages 2.75 run "the last coordinate's second moment" (fun x -> x[2] * x[2])
                  averages (1.0 - 1.2 * exp -0.2) run "the lower tail" (fun x -> if exp x[0] < 0.2 then 1.0 else 0.0)
              }
              test $"with {name}, the draws are the same at any thread count" {
                  let records (threads: int) =
                      (sample threads none (Sampling.withDraws 600 sampling) sloped (origin 3) skewed).Records
                  Expect.equal (records 1) (records 3) "draws"
              }
          test "draws of the leading coordinates alone leave the density as it is" {
              let run =
                  sample
                      2
                      { none with Leading = 2 }
                      (Sampling.withDraws 12000 Sampling.standard)
                      false
                      (origin 3)
                      skewed
              averages 0.42278433509847 run "digamma(2)" (fun x -> x[0])
              averages 6.0 run "the gamma's second moment" (fun x -> exp (2.0 * x[0]))
              averages 0.25 run "the tie to the last coordinate" (fun x -> pown (x[2] - x[1]) 2)
          }
          test "gradients carry it through 40 dimensions, where the fitted proposal fails" {
              let density (x: float[]) =
                  Array.sum (x |> Array.mapi (fun k value -> let z = value * (1.0 + 0.1 * float k) in 2.0 * z - exp z))
              let run = sample 2 none (Sampling.withChains 2 Sampling.standard) true (origin 40) density
              Expect.isOk run.Outcome "converged"
              Expect.isLessThan (Map(run.Acceptance)["proposal"]) 0.2 "the fitted proposal's acceptance"
              averages (40.0 * 2.0) run "the sum of 40 gamma(2) numbers" (fun x ->
                  Array.sum (Array.init 40 (fun k -> exp (x[k] * (1.0 + 0.1 * float k)))))
          }
          for name, sampling in [ "the default", Sampling.standard; "Gibbs", Sampling.withGibbs Sampling.standard ] do
              test $"{name} weighs two far modes by their mass" {
                  let density (x: float[]) =
                      Statistics.logSumExp
                          [| log 0.8 + Gauss.logDensity -20.0 1.0 x[0]; log 0.2 + Gauss.logDensity 20.0 0.5 x[0] |]
                  let modes = [| [| -20.0 |]; [| 20.0 |] |]
                  let run = sample 2 { none with Modes = modes } sampling false (Array.map (lobeAt 0.5) modes) density
                  averages 0.2 run "the smaller mode's share" (fun x -> if x[0] > 0.0 then 1.0 else 0.0)
              }
          test "Gibbs tunes each coordinate towards 0.44" {
              let density (x: float[]) = -0.5 * (pown (x[0] / 0.01) 2 + pown (x[1] / 30.0) 2)
              for rate in (sample 2 none (Sampling.withGibbs Sampling.standard) false (origin 2) density).Sweeps do
                  near 0.06 0.44 rate "acceptance"
          }
          test "chains begin at the starting values" {
              let sampling = Sampling.standard |> Sampling.withGibbs |> Sampling.withWarmup 0 |> Sampling.withDraws 4
              let run =
                  sample 1 { none with Starts = [| 0, 500.0 |] } sampling false (origin 1) (fun x -> -0.5 * x[0] * x[0])
              for chain in run.Records do
                  near 10.0 500.0 (chain[0][0]) "the first draw"
          }
          test "thinning keeps every so many iterations" {
              let gibbs (thin: int) (draws: int) =
                  (sample
                      1
                      none
                      (Sampling.standard |> Sampling.withGibbs |> Sampling.withThin thin |> Sampling.withDraws draws)
                      false
                      (origin 3)
                      skewed)
                      .Records[0]
              Expect.equal (gibbs 5 10) (gibbs 1 50 |> Array.chunkBySize 5 |> Array.map Array.last) "draws"
          }
          test "it says when it stopped short, and whether at its cap" {
              refused
                  "after the 4 chains of 20 draws asked for"
                  (sample 1 none (Sampling.withDraws 20 Sampling.standard) false (origin 3) skewed).Outcome
              let ridge (x: float[]) = -0.5 * (pown ((x[0] - x[1]) / 1e-3) 2 + x[0] * x[0])
              refused
                  "at its cap of 4 chains of 20000"
                  (sample 2 none (Sampling.withGibbs Sampling.standard) false (origin 2) ridge).Outcome
          }
          test "the fitted proposal's draws follow its density" {
              let lobes, generator =
                  [| lobeAt 0.3 [| -2.0; 0.0 |]; lobeAt 0.7 [| 1.0; 1.0 |] |], Generator(Seed.create 4)
              let weight _ =
                  let x = Proposal.draw lobes (Array.init (2 + Proposal.ExtraUniforms) (fun _ -> generator.Uniform()))
                  exp (Gauss.logDensity 0.0 1.0 x[0] + Gauss.logDensity 0.5 1.0 x[1] - Proposal.logDensity lobes x)
              near 0.02 1.0 (Statistics.mean (Array.init 20000 weight)) "the mean importance weight"
          } ]
