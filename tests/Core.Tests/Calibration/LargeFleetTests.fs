module Core.Tests.LargeFleetTests

open Calib.Core
open Expecto

let private machines = 720
let private each = 45

/// Each machine has its own slope, a wave that all share, and waves of its own. Row k of machine j is row k * machines + j.
let private rows =
    lazy
        (let generator = Generator(Seed.create 3)
         let slopes = generator.Normals machines |> Array.map (fun z -> 1.0 + 0.2 * z)
         let waves =
             Array.init machines (fun _ ->
                 Array.init 30 (fun _ -> 2.0 * tan (2.6 * (generator.Uniform() - 0.5)), 6.283 * generator.Uniform()))
         Array.init (machines * each) (fun row ->
             let machine = row % machines
             let x = 4.0 * generator.Uniform()
             let own = 0.03 * (waves[machine] |> Array.sumBy (fun (rate, phase) -> cos (rate * x + phase)))
             $"m{machine}", x, slopes[machine] * x + 0.3 * sin (2.0 * x) + own + 0.05 * generator.Normal()))

let private dataOf make (some: (string * float * float)[]) : FleetData =
    let labels, x, z = Array.unzip3 some
    ok (make (Seq.ofArray labels) (Seq.ofList [ "x", x ]) z)

let private model (scale: Scale) =
    formulaModel "a*x" [ "x" ]
    |> FleetModel.withVarying [ "a" ]
    |> FleetModel.withDiscrepancy Discrepancy.Shared
    |> FleetModel.withScale scale

let private whole = lazy (fitFleet (dataOf FleetData.create rows.Value) (model Scale.Additive))

let private query =
    ok (Query.at [ "x", [| 1.0; 3.0; 5.0; 2.0 |] ]) |> Query.forMachines [ "m7"; "m600"; "m7"; "new" ]

let private agree (tolerance: float) (expected: Posterior) (actual: Posterior) =
    for one, other in List.zip expected.Estimates actual.Estimates do
        let sd = (one.Quantile 0.84 - one.Quantile 0.16) / 2.0
        for p in [ 0.16; 0.5; 0.84 ] do
            near (tolerance * sd) (one.Quantile p) (other.Quantile p) one.Name
    for one, other in Array.zip (predictionsOf expected query) (predictionsOf actual query) do
        near (tolerance * Mixture.sd one) (Mixture.mean one) (Mixture.mean other) "a prediction"
        nearRelative (0.5 * tolerance) (Mixture.sd one) (Mixture.sd other) "its sd"

let private fleetOf (posterior: Posterior) = posterior.Fitted :?> FleetPosterior

[<Tests>]
let tests =
    testList
        "Large fleets"
        [ test "blocks give the density and the predictions of the whole" {
              let fleet = fleetOf whole.Value
              let part = fleet.Parts[0]
              Expect.isTrue part.Large.IsSome "it is taken in blocks"
              let point = Array.map ((+) 0.1) part.Mode.Point
              let plain = (LaplaceStep.density (fleet.ProblemOf part) part.Mode.Latent).At point
              let all = Array.init machines id
              near
                  1e-5
                  plain
                  (Blocks.logDensities oneThread part.Knots all (fleet.WholeOf part) [| point |]).[0]
                  "the density"
              let unblocked = FleetPosterior(fleet.Priors, fleet.Data, [| { part with Large = None } |])
              let restored = FleetSnapshots.restore (FleetSnapshots.take fleet)
              let expected = predictionsOf (Posterior(unblocked, Findings.Blank)) query
              for one, other in Array.zip expected (predictionsOf (Posterior(restored, Findings.Blank)) query) do
                  near 1e-7 (Mixture.mean one) (Mixture.mean other) "a mean"
                  nearRelative 1e-6 (Mixture.sd one) (Mixture.sd other) "an sd"
          }

          test "a few passes give the posterior of the search on all the rows" {
              let data = dataOf FleetData.create rows.Value
              let prepared =
                  Preparation.prepare
                      oneThread
                      (Seed.create 1)
                      (fst (FleetModel.adapt data (model Scale.Additive)))
                      data
              let part = (fleetOf whole.Value).Parts[0]
              let problem = FleetProblem.create prepared.Priors part.Variant prepared.Rows
              let start: Anchor = { Problem = NestedLaplace.pilot problem; Latent = part.Mode.Latent }
              let located =
                  NestedLaplace.locate oneThread problem (NestedLaplace.explore oneThread [| part.Mode.Point |] start)
              let plain = FleetIntegration.integrate oneThread (Seed.create 1) located
              let form = { Variant = part.Variant; Priors = prepared.Priors }
              let fit = { Form = form; Groups = [| plain |]; LogEvidence = plain.Integral.LogEvidence }
              let parts, findings = FleetConclusion.byLaplace oneThread data.Labels [| Groups.Whole |] [| fit |]
              agree 0.2 (Posterior(FleetPosterior(prepared.Priors, data, parts), findings)) whole.Value
              near 0.5 fit.LogEvidence whole.Value.LogEvidence.Value "the evidence"
          }

          test "a few rows are added to a nonlinear fleet by weighing its nodes" {
              let generator = Generator(Seed.create 4)
              let rates = generator.Normals machines |> Array.map (fun z -> 0.2 + 0.02 * z)
              let all =
                  Array.init (machines * each) (fun row ->
                      let x = 0.1 * float (1 + row / machines)
                      $"m{row % machines}", x, exp (rates[row % machines] * x) + 0.1 * generator.Normal())
              let late, early =
                  all |> Array.partition (fun (label, x, _) -> label = "m5" || (label.EndsWith "00" && x > 1.0))
              let curved =
                  formulaModel "exp(k*x)" [ "x" ]
                  |> FleetModel.withVarying [ "k" ]
                  |> FleetModel.withDiscrepancy Discrepancy.Absent
              let add (posterior: Posterior) some =
                  (ok (FleetUpdate.add oneThread posterior (dataOf FleetData.later some))).Posterior
              let updated = Array.fold add (fitFleet (dataOf FleetData.create early) curved) (Array.splitInto 3 late)
              Expect.equal (fleetOf updated).Provenance.FittedRows early.Length "no update fitted afresh"
              let expected = fitFleet (dataOf FleetData.create all) curved
              for one, other in List.zip expected.Estimates updated.Estimates do
                  near (0.25 * one.Sd) one.Mean other.Mean one.Name
                  nearRelative 0.2 one.Sd other.Sd one.Name
              near 1.0 expected.LogEvidence.Value updated.LogEvidence.Value "the evidence"
          }

          test "machines' own slopes are not taken for noise that grows" {
              let generator = Generator(Seed.create 5)
              let slopes = generator.Normals 20 |> Array.map (fun z -> 1.0 + 0.2 * z)
              let some =
                  Array.init 400 (fun row ->
                      $"m{row % 20}",
                      float (1 + row / 20),
                      slopes[row % 20] * float (1 + row / 20) + 0.05 * generator.Normal())
              let plain = model Scale.Additive |> FleetModel.withDiscrepancy Discrepancy.Absent
              Expect.isEmpty (fitFleet (dataOf FleetData.create some) plain).Warnings "no warning"
          }

          test "a wild row is named among them" {
              let label, x, z = rows.Value[4000]
              let fitted =
                  fitFleet
                      (dataOf FleetData.create (Array.updateAt 4000 (label, x, z + 2.0) rows.Value))
                      (model Scale.Additive)
              Expect.exists fitted.Warnings (fun warning -> warning.Contains "at row 4001 is far") "its row"
          }

          testList
              "updates without a search agree with a full fit"
              [ for scale in [ Scale.Additive; Scale.Relative ] ->
                    test $"{scale.IsRelative}" {
                        let late, early =
                            rows.Value
                            |> Array.indexed
                            |> Array.partition (fun (row, (label, x, _)) -> label = "m5" || (row % 11 = 0 && x > 2.0))
                        let add (posterior: Posterior) (some: (int * (string * float * float))[]) =
                            (ok (FleetUpdate.add oneThread posterior (dataOf FleetData.later (Array.map snd some))))
                                .Posterior
                        let first = fitFleet (dataOf FleetData.create (Array.map snd early)) (model scale)
                        let updated = Array.fold add first (Array.splitInto 5 late)
                        Expect.equal (fleetOf updated).Provenance.FittedRows early.Length "no update fitted afresh"
                        agree
                            0.2
                            (if scale.IsRelative then
                                 fitFleet (dataOf FleetData.create rows.Value) (model scale)
                             else
                                 whole.Value)
                            updated
                    } ] ]
