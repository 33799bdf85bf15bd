module Core.Tests.FleetTests

open Calib.Core
open Expecto

let private grid (from: float) (until: float) (count: int) =
    Array.init count (fun k -> from + (until - from) * float k / float (count - 1))

let private single (x: float[]) (z: float -> float) (noise: float) =
    let generator = Generator(Seed.create 7)
    ok (FleetData.single [ "x", x ] (x |> Array.map (fun at -> z at + noise * generator.Normal())))

let private bare = FleetModel.withDiscrepancy Discrepancy.Absent
let private fixing (name: string) (value: float) = FleetModel.withPrior name (Prior.fixedAt value)

let private warns (part: string) (posterior: Posterior) =
    Expect.exists posterior.Warnings (fun warning -> warning.Contains part) $"a warning that says '{part}'"

/// The mean and sd of a density on an even grid.
let private moments (values: float[]) (logs: float[]) =
    let weights = Statistics.weights logs
    let mean = Vector.dot weights values
    mean, sqrt (Vector.dot weights (values |> Array.map (fun value -> (value - mean) ** 2.0)))

/// Three machines with exp(-k x) and a known noise, where the population's posterior is a few sums over a grid.
let private varyingRate () =
    let x, rates = [| 0.5; 1.0; 2.0; 4.0 |], [| 0.5; 1.0; 2.5 |]
    let data =
        ok (
            FleetData.create
                (Array.init 12 (fun i -> string (i / 4)))
                [ "x", Array.init 12 (fun i -> x[i % 4]) ]
                (Array.init 12 (fun i -> exp (-rates[i / 4] * x[i % 4])))
        )
    let own, means, spreads = grid -2.0 14.0 800, grid -3.0 5.0 81, grid -2.5 1.5 41
    let likelihoods =
        rates
        |> Array.map (fun rate ->
            own
            |> Array.map (fun k ->
                x |> Array.sumBy (fun at -> Gauss.logDensity (exp (-rate * at)) 0.15 (exp (-k * at)))))
    let logPosterior (mean: float) (logSpread: float) =
        let population = own |> Array.map (Gauss.logDensity mean (exp logSpread))
        Gauss.logDensity 1.0 1.0 mean
        + Gauss.logDensity -0.5 0.5 logSpread
        + (likelihoods |> Array.sumBy (Vector.plus population 1.0 >> Statistics.logSumExp))
    let pairs = Array.allPairs means spreads
    let logs = pairs |> Array.map (fun (mean, spread) -> logPosterior mean spread)
    data, moments (Array.map fst pairs) logs, moments (Array.map (snd >> exp) pairs) logs

[<Tests>]
let tests =
    testList
        "Fleet"
        [ test "starting values are found for a curve far from 1 in every unit" {
              let posterior =
                  fitFleet
                      (single (grid 100.0 1600.0 40) (fun x -> 190.0 / (1.0 + exp ((720.0 - x) / 350.0))) 1.0)
                      (bare (formulaModel "top / (1 + exp((mid - x)/width))" [ "x" ]))
              for name, truth in [ "top", 190.0; "mid", 720.0; "width", 350.0 ] do
                  near (3.0 * (estimateOf name posterior).Sd) truth (estimateOf name posterior).Mean name
                  Expect.isLessThan (estimateOf name posterior).Sd (0.03 * truth) "the sd"
          }

          test "Arrhenius's law is found at the end of its valley, by formula, from one start, and by delegate" {
              let data = single (grid 600.0 700.0 15) (fun t -> 1e15 * exp (-30000.0 / t)) 1e-6
              let model = bare (formulaModel "A*exp(-E/x)" [ "x" ])
              let opaque = Simulator.ofFunction [ "x" ] [ "A"; "E" ] (fun x p -> p[0] * exp (-p[1] / x[0]))
              for form in [ model; FleetModel.withStart "E" 30000.0 model; { model with Simulator = opaque } ] do
                  let found = estimateOf "E" (fitFleet data form)
                  near (3.0 * found.Sd) 30000.0 found.Mean "E"
                  Expect.isLessThan found.Sd 300.0 "the sd"
          }

          test "a frequency is found, and a simulator that explains little says so" {
              let data =
                  single (grid 0.0 8.0 100 |> Array.map (fun u -> u * u)) (fun t -> 3.0 + sin (1.7 * t + 1.0)) 0.1
              near
                  0.005
                  1.7
                  (estimateOf "w" (fitFleet data (bare (formulaModel "c + A*sin(w*x + p)" [ "x" ])))).Mean
                  "w"
              warns
                  "explains little"
                  (fitFleet data (formulaModel "A*exp(-k*x)" [ "x" ] |> bare |> FleetModel.withMethod Method.Inla))
          }

          test "a simulator that is undefined for most values is fitted, and says where it cannot predict" {
              let posterior =
                  fitFleet
                      (single (grid 0.0 9.0 20) (fun x -> sqrt (9.5 - x)) 0.01)
                      (bare (formulaModel "sqrt(c - x)" [ "x" ]))
              near 0.03 9.5 (estimateOf "c" posterior).Mean "c"
              refused "undefined at x = 12" (Posterior.predict oneThread posterior (ok (Query.at [ "x", [| 12.0 |] ])))
          }

          test "a bounded prior holds against the data, and the posterior is the truncated normal" {
              let x = grid 0.1 1.0 10
              let model =
                  formulaModel "a*x" [ "x" ]
                  |> bare
                  |> fixing "noise.sd" 0.2
                  |> FleetModel.withPrior "a" (Prior.uniform 0.0 1.0)
              let found, values =
                  estimateOf "a" (fitFleet (single x (fun at -> 1.05 * at) 0.0) model), grid 0.0 1.0 2000
              let mean, sd =
                  moments values (values |> Array.map (Gauss.logDensity 1.05 (0.2 / sqrt (Vector.squares x))))
              near (0.15 * sd) mean found.Mean "mean"
              Expect.isLessThan (found.Quantile 0.9999) 1.0 "the bound"
          }

          test "MCMC on a strongly nonlinear fleet matches quadrature" {
              let data, rate, spread = varyingRate ()
              let posterior =
                  formulaModel "exp(-k*x)" [ "x" ]
                  |> bare
                  |> fixing "noise.sd" 0.15
                  |> FleetModel.withVarying [ "k" ]
                  |> FleetModel.withPrior "k" (Prior.normal 1.0 1.0)
                  |> FleetModel.withPrior "k.spread" (Prior.logNormal -0.5 0.5)
                  |> FleetModel.withMethod Method.Mcmc
                  |> FleetModel.withSampling (Sampling.withDraws 5000 Sampling.standard)
                  |> fitFleet data
              for name, (mean, sd) in [ "k", rate; "k.spread", spread ] do
                  near (0.05 * sd) mean (estimateOf name posterior).Mean name
                  nearRelative 0.06 sd (estimateOf name posterior).Sd name
          }

          property "MCMC through a delegate gives the exact posterior of a linear fleet" 3 (fun generator ->
              let case =
                  { DenseFleet.draw generator 1 [| "matern32"; "matern52" |] (0.2, 2.0) with
                      Spread = 0.3
                      Discrepancy = Discrepancy.Shared }
              let model =
                  DenseFleet.model case
                  |> FleetModel.withPrior "b.spread" (Prior.logNormal -1.0 0.7)
                  |> FleetModel.withPrior "common.sd" (Prior.logNormal -1.0 0.7)
              let exact = fitFleet (DenseFleet.data case) model
              let sampled =
                  { model with
                      Simulator = Simulator.ofFunction [ "x" ] [ "a"; "b" ] (fun x p -> p[0] + p[1] * x[0]) }
                  |> FleetModel.withMethod Method.Mcmc
                  |> FleetModel.withSampling (Sampling.withDraws 1500 Sampling.standard)
                  |> fitFleet (DenseFleet.data case)
              for expected in exact.Estimates |> List.filter (fun found -> found.Sd > 0.0) do
                  near (0.1 * expected.Sd) expected.Mean (estimateOf expected.Name sampled).Mean expected.Name)

          property
              "on a linear fleet the true density is the linearised one, whatever the particles"
              20
              (fun generator ->
                  let case =
                      { DenseFleet.draw generator (1 + generator.Below 2) [| "matern32" |] (0.2, 2.0) with
                          Spread = 0.3 }
                  let posterior = fitFleet (DenseFleet.data case) (DenseFleet.model case)
                  let fleet = posterior.Fitted :?> FleetPosterior
                  let problem = fleet.ProblemOf fleet.Parts[0]
                  let around = Linearisation.at Workspace.Lasting problem fleet.Parts[0].Mode.Latent
                  let drawn = Particles.independent (Particles.standard problem.Rows.Machines 1) generator
                  let exact =
                      Matrix(
                          drawn.Points.Rows,
                          drawn.Points.Columns,
                          drawn.Points.Data |> Array.map (fun e -> -0.5 * e * e)
                      )
                  let normals = generator.Normals 2
                  let field = generator.Normals(FleetDensity.fieldSize problem)
                  let found, _ =
                      FleetDensity.draw
                          problem
                          around
                          field
                          [| { drawn with LogDensities = exact } |]
                          generator
                          normals
                  near
                      1e-8
                      (posterior.LogEvidence.Value + Array.sumBy (Gauss.logDensity 0.0 1.0) normals)
                      found
                      "the log density")

          test "an orthogonal discrepancy makes the parameter the best fit, and without it the fit warns" {
              let x, truth = grid 0.2 4.0 40, (fun (x: float) -> 0.65 * x / (1.0 + x / 5.0))
              let data, model =
                  single x truth 0.01, formulaModel "theta*x" [ "x" ] |> FleetModel.withScale Scale.Additive
              let best = estimateOf "theta" (fitFleet data (FleetModel.orthogonal model))
              near (3.0 * best.Sd) (Vector.dot x (Array.map truth x) / Vector.squares x) best.Mean "theta"
              Expect.isLessThan best.Sd 0.002 "the sd"
              warns "cannot tell theta from the discrepancy" (fitFleet data model)
          }

          test "parameters that the data cannot separate, or that do nothing, are named" {
              let data = single (grid 0.0 1.0 12) (fun x -> 2.0 * x) 0.05
              warns "cannot separate a, b" (fitFleet data (bare (formulaModel "(a + b)*x" [ "x" ])))
              warns "does not change with b" (fitFleet data (bare (formulaModel "a*x + 0*b" [ "x" ])))
          }

          test "cross-validation holds out ends and whole machines, and recommends the form that made the data" {
              let generator, x = Generator(Seed.create 3), Array.init 72 (fun i -> 0.2 + 0.4 * float (i % 9))
              let response =
                  x
                  |> Array.mapi (fun i at ->
                      at + 0.5 * sin (3.0 * at) + 0.05 * sin (float (i / 9) + at) + 0.01 * generator.Normal())
              let data, model =
                  ok (FleetData.create (Array.init 72 (fun i -> string (i / 9))) [ "x", x ] response),
                  formulaModel "theta*x" [ "x" ]
              let ends, machines = Comparison.folds model data
              Expect.equal (Array.sort (Array.concat ends)) (Indices.indicesWhere 72 (fun i -> i % 9 >= 6)) "the ends"
              Expect.equal (Array.sort (Array.concat machines)) [| 0..71 |] "the machines"
              let comparison =
                  ok (
                      Comparison.run
                          oneThread
                          [ Discrepancy.Shared; Discrepancy.Pooled; Discrepancy.Absent ]
                          (FleetModel.withScale Scale.Additive model)
                          data
                  )
              Expect.stringStarts (withFlags comparison.Recommendation) "Use --model shared" "the recommendation"
          }

          property "the report's held-out rows are predicted as the dense process predicts them" 10 (fun generator ->
              let case = { DenseFleet.draw generator 1 [| "matern32" |] (0.2, 2.0) with Relative = false }
              let small = { case with Rows = Array.truncate 9 case.Rows; Response = Array.truncate 9 case.Response }
              if (Array.distinctBy fst small.Rows).Length > 1 then
                  for mixture, measured in
                      FleetChecks.crossValidate
                          oneThread
                          ((fitFleet (DenseFleet.data small) (DenseFleet.model small)).Fitted :?> FleetPosterior) do
                      let i = System.Array.IndexOf(small.Response, measured)
                      let _, expected =
                          DenseFleet.solve
                              { small with
                                  Rows = Array.removeAt i small.Rows
                                  Response = Array.removeAt i small.Response }
                              [| small.Rows[i] |]
                      near 1e-5 (fst expected[0]) (Mixture.mean mixture) "mean"
                      near 1e-5 (sqrt (snd expected[0] ** 2.0 + small.Noise ** 2.0)) (Mixture.sd mixture) "sd") ]
