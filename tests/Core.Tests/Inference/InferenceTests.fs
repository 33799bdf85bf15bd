/// The public modes, integration and sampling, on densities whose answers are known in closed form.
module Core.Tests.InferenceTests

open Calib.Core
open Expecto
open MathNet.Numerics

/// For each coordinate: its unit, and then the shape of its own part and the share that it takes of the one before.
/// The own part is the logarithm of a gamma number, which is skewed for a small shape.
let private chains (most: int) =
    Cases.array 1 most (Cases.pair (Cases.size 1e-4 1e4) (Cases.pair (Cases.size 2.0 50.0) (Cases.between -1.0 1.0)))

type private Case = (float * (float * float))[]

let private ownParts (case: Case) (x: float[]) =
    case
    |> Array.mapi (fun k (unit, (_, share)) ->
        x[k] / unit - (if k = 0 then 0.0 else share * x[k - 1] / fst case[k - 1]))

/// It integrates to 1.
let private densityOf (sloped: bool) (case: Case) =
    let value (x: float[]) =
        Array.map2
            (fun (unit, (shape, _)) u -> shape * u - exp u - SpecialFunctions.GammaLn shape - log unit)
            case
            (ownParts case x)
        |> Array.sum
    let gradient (x: float[]) =
        let own = Array.map2 (fun (_, (shape, _)) u -> shape - exp u) case (ownParts case x)
        case
        |> Array.mapi (fun k (unit, _) ->
            (own[k] - (if k + 1 < case.Length then snd (snd case[k + 1]) * own[k + 1] else 0.0)) / unit)
    let plain = LogDensity.create value
    if sloped then LogDensity.withGradient (fun x -> value x, gradient x) plain else plain

/// Each coordinate's centre and sd, from the centre and the variance of an own part of a given shape.
let private moments (case: Case) (centre: float -> float) (variance: float -> float) =
    case
    |> Array.scan
        (fun (m, v) (_, (shape, share)) -> centre shape + share * m, variance shape + share * share * v)
        (0.0, 0.0)
    |> Array.tail
    |> Array.map2 (fun (unit, _) (m, v) -> unit * m, unit * sqrt v) case

let private trigamma (x: float) =
    (SpecialFunctions.DiGamma(x + 1e-4) - SpecialFunctions.DiGamma(x - 1e-4)) / 2e-4

let private exact (case: Case) = moments case SpecialFunctions.DiGamma trigamma

let private origin (case: Case) = [ Array.zeroCreate<float> case.Length ]

/// Neal's funnel, whose neck no step of one length can enter.
let private funnel =
    let value (x: float[]) =
        Gauss.logDensity 0.0 3.0 x[0] + Array.sumBy (Gauss.logDensity 0.0 (exp x[0])) x[1..]
    let gradient (x: float[]) =
        let inverse = exp (-2.0 * x[0])
        Array.append
            [| -x[0] / 9.0 + inverse * Vector.squares x[1..] - float (x.Length - 1) |]
            (Vector.scaled -inverse x[1..])
    LogDensity.create value |> LogDensity.withGradient (fun x -> value x, gradient x)

let private unitProposal (size: int) = [| (Proposal.lobe 1.0 (Array.zeroCreate size) (Matrix.identity size)).Value |]

let private run (execution: Execution) (hints: Hints) (size: int) (density: LogDensity) =
    Sampler.run
        execution
        (Seed.create 1)
        Sampling.standard
        hints
        (Array.init size string)
        (unitProposal size)
        (fun () -> ChainModel.ofDensity density)

[<Tests>]
let tests =
    testList
        "Inference"
        [ for name, sloped in [ "without a gradient", false; "with a gradient", true ] do
              forAll $"{name}, the mode and its curvature are found in any units" 30 (chains 8) (fun case ->
                  let peak = List.exactlyOne (ok (Inference.modes oneThread (densityOf sloped case) (origin case)))
                  for k, (centre, sd) in Array.indexed (moments case log (fun shape -> 1.0 / shape)) do
                      near (0.03 * sd) centre peak.Point[k] "the mode"
                      nearRelative 0.03 sd (sqrt (peak.Covariance[k][k])) "the sd there")

              forAll $"{name}, the sampler finds the means and sds" 8 (chains 6) (fun case ->
                  let found = ok (Inference.sample oneThread 1 Sampling.standard (densityOf sloped case) (origin case))
                  Expect.isEmpty found.Warnings "warnings"
                  for estimate, (mean, sd) in Seq.zip found.Estimates (exact case) do
                      near (4.0 * sd / sqrt estimate.Ess.Value) mean estimate.Mean "mean"
                      nearRelative (4.0 / sqrt estimate.TailEss.Value) sd estimate.Sd "sd")

          forAll "integration finds the mass, the means and the sds" 25 (chains 5) (fun case ->
              let found = ok (Inference.integrate oneThread 1 Integration.Auto (densityOf false case) (origin case))
              near 0.05 0.0 found.LogEvidence "log mass"
              for k, (mean, sd) in Array.indexed (exact case) do
                  near (0.1 * sd) mean (Mixture.mean found.Marginals[k]) "mean"
                  near (0.15 * sd) mean (found.Nodes 200 |> List.sumBy (fun (w, x) -> w * x[k])) "the nodes' mean"
                  nearRelative 0.1 sd (Mixture.sd found.Marginals[k]) "sd")

          forAll
              "trajectories alone leave a density as it is, at any stable step"
              6
              (Cases.pair (Cases.size 2.0 10.0) (Cases.between 0.1 0.9))
              (fun (shape, length) ->
                  let case = [| 1.0, (shape, 0.0); 1.0, (shape, 0.8) |]
                  let model = ChainModel.ofDensity (densityOf true case)
                  let step = Nuts.step model (unitProposal 2).[0].Root (length / sqrt shape)
                  let generator = Generator(Seed.create 1)
                  let draws =
                      Array.scan
                          (fun here () -> (step generator here).Reached)
                          (model.Evaluate () [| 1.0; 2.0 |])
                          (Array.create 20000 ())
                  let mean, sd = (exact case)[1]
                  for figure, truth in [ id, mean; (fun x -> pown (x - mean) 2), sd * sd ] do
                      let values = draws |> Array.map (fun here -> figure here.Coordinates[1])
                      let error = Statistics.sd values / sqrt (Diagnostics.effectiveSize [| values |])
                      near (4.0 * error) truth (Statistics.mean values) "a moment")

          forAll "a grid's marginal has the steep tail of a skewed density" 10 (Cases.size 0.7 5.0) (fun shape ->
              let case = [| 1.0, (shape, 0.0); 1.0, (20.0, 0.5) |]
              let found = ok (Inference.integrate oneThread 1 Integration.Grid (densityOf false case) (origin case))
              for p in [ 0.025; 0.5; 0.975; 0.995 ] do
                  nearRelative
                      0.02
                      (Distributions.Gamma.InvCDF(shape, 1.0, p))
                      (exp (Mixture.quantile found.Marginals[0] p))
                      $"quantile {p}")

          test "a long narrow ridge is measured at its true width" {
              let ridge (x: float[]) = Gauss.logDensity 0.0 500.0 x[0] + Gauss.logDensity x[0] 1.0 x[1]
              let peak = (ok (Inference.modes oneThread (LogDensity.create ridge) [ [| 300.0; 0.0 |] ])).Head
              nearRelative 0.01 500.0 (sqrt (peak.Covariance[0][0])) "sd"
          }

          test "steps that follow the curvature sample a bent ridge" {
              // x is standard normal, and y lies within 0.1 of its square.
              let miss (p: float[]) = (p[1] - p[0] * p[0]) / 0.1
              let level (p: float[]) = -0.5 * (p[0] * p[0] + miss p * miss p)
              let curved (p: float[]) =
                  let slopes = [| -20.0 * p[0]; 10.0 |]
                  { Level = level p
                    Rise = Vector.plus [| -p[0]; 0.0 |] -(miss p) slopes
                    Metric = Dense.init 2 2 (fun a b -> slopes[a] * slopes[b] + (if a + b = 0 then 1.0 else 0.0)) }
              let model = Langevin.model level curved
              let generator = Generator(Seed.create 1)
              // Exact draws stay exact draws, and move.
              let before, after =
                  Array.init 4000 (fun _ ->
                      let x = generator.Normal()
                      let start = model.Evaluate () [| x; x * x + 0.1 * generator.Normal() |]
                      let ended = List.fold (fun here _ -> model.OwnStep generator false here) start [ 1..10 ]
                      start.Coordinates, ended.Coordinates)
                  |> Array.unzip
              near 0.04 1.0 (Statistics.rms (Points.row after 0)) "the sd along the ridge"
              near 0.04 1.0 (Statistics.rms (Array.map miss after)) "the sd across it"
              let moved = Statistics.rms (Vector.minus (Points.row after 0) (Points.row before 0))
              Expect.isGreaterThan (moved / 0.1) 2.0 "the move, in widths of the ridge"
          }

          test "divergences are counted and warned of" {
              let found = run oneThread { Hints.Standard with MostDraws = 1000 } 6 funnel
              Expect.isGreaterThan found.Divergences 0 "divergences"
              Expect.stringContains (Run.divergenceWarning found).Value.Text $"{found.Divergences} of the" "the warning"
          }

          test "from a good proposal, ten coordinates converge within 5,000 evaluations" {
              let calls = ref 0
              let normal (x: float[]) =
                  calls.Value <- calls.Value + 1
                  -0.5 * Vector.squares x
              Expect.isOk (run oneThread Hints.Standard 10 (LogDensity.create normal)).Outcome "converged"
              Expect.isLessThan calls.Value 5000 "evaluations"
          }

          test "a chain keeps to its budget, and progress only rises" {
              let shares = ResizeArray<float>()
              let watched = Execution.withProgress (fun _ share -> shares.Add share) oneThread
              let found = run watched { Hints.Standard with MostWork = 20000.0 } 6 funnel
              refused "at its cap" found.Outcome
              Expect.isLessThan found.Work (1.5 * 4.0 * 20000.0) "work"
              Expect.isAscending shares "progress"
          }

          test "bad input is refused" {
              let modes (density: LogDensity) (starts: float[] list) = Inference.modes oneThread density starts
              let normal = LogDensity.create (fun x -> -Vector.squares x)
              refused "at least one start" (modes normal [])
              refused "same number" (modes normal [ [| 0.0 |]; [| 0.0; 1.0 |] ])
              refused "at every start" (modes (LogDensity.create (fun _ -> nan)) [ [| 0.0 |] ])
              refused "no mode" (modes (LogDensity.create (fun x -> -x[0] * x[0])) [ [| 0.0; 0.0 |] ])
              refused "2 entries" (modes (LogDensity.withGradient (fun _ -> 0.0, [| 1.0; 1.0 |]) normal) [ [| 0.0 |] ])
          } ]
