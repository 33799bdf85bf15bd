module Core.Tests.LikelihoodTests

open Calib.Core
open Expecto

let private execution = Execution.standard
let private trends = [| Trend.Constant; Trend.Linear; Trend.Bilinear; Trend.Quadratic |]

let private setUp case (generator: Generator) (responses: int) =
    let rows, values, field = Dense.case case generator responses
    let sites = Sites.gather (Seed.create 1) rows values
    rows, values, field, sites, TrendBasis.create trends[generator.Below 4] sites.Points

let private criterion (generator: Generator) = { Restricted = generator.Below 2 = 0; Profiled = generator.Below 2 = 0 }

let private checkGradient (objective: Hyperparameters.Objective) (field: Field) =
    let value (logs: float[]) =
        (objective (fun _ -> Detail.Value) (Dense.withValues (Array.map exp logs) field)).Value
    let point, gradient = Array.map log (Field.values field), (objective (fun _ -> Detail.Gradient) field).Gradient
    let count = if field.Kernel.Shape.IsPowerExponential then point.Length else point.Length - 1
    matchesDifferences 1e-5 (fun head -> value (Array.append head point[count..])) point[.. count - 1] gradient

[<Tests>]
let tests =
    testList
        "Likelihood"
        [ forAllFilled
              "on gathered replicates it is the dense likelihood of all rows"
              40
              Cases.processes
              (fun case generator ->
                  let rows, values, field, sites, basis = setUp case generator 1
                  for restricted in [ false; true ] do
                      let found =
                          Likelihood.evaluate
                              execution
                              { Restricted = restricted; Profiled = false }
                              (DenseSolver.create basis sites)
                              (fun _ -> Detail.Value)
                              field
                      near 1e-8 (Dense.logLikelihood restricted basis field rows values[0]) found.Value "the value")

          forAllFilled
              "profiled, it is the likelihood at each response's best scale"
              20
              Cases.processes
              (fun case generator ->
                  let rows, values, field, sites, basis = setUp case generator 2
                  let found =
                      Likelihood.evaluate
                          execution
                          { Restricted = true; Profiled = true }
                          (DenseSolver.create basis sites)
                          (fun _ -> Detail.Value)
                          field
                  let dense (factor: float) =
                      Array.sum (
                          Array.map2
                              (fun scale -> Dense.logLikelihood true basis (Field.scaled (factor * scale) field) rows)
                              found.Scales
                              values
                      )
                  near 1e-8 (dense 1.0) found.Value "the value"
                  Expect.isGreaterThan found.Value (max (dense 0.99) (dense 1.01)) "the scale is the best")

          forAllFilled
              "the gradient matches differences, for every kernel and criterion"
              80
              Cases.processes
              (fun case generator ->
                  let _, _, field, sites, basis = setUp case generator (1 + generator.Below 2)
                  checkGradient
                      (Likelihood.evaluate execution (criterion generator) (DenseSolver.create basis sites))
                      field)

          forAllFilled "the gradient matches differences with known noise" 20 Cases.processes (fun case generator ->
              let _, _, field, sites, basis = setUp case generator 1
              let known = Sites.withKnown (Array.init sites.Count (fun _ -> 0.1 * generator.Uniform())) sites
              checkGradient
                  (Likelihood.evaluate
                      execution
                      { criterion generator with Profiled = false }
                      (DenseSolver.create basis known))
                  field)

          forAllFilled
              "Vecchia's likelihood with every neighbour is the exact one"
              20
              Cases.processes
              (fun case generator ->
                  let _, _, field, sites, basis = setUp case generator 1
                  let chosen, blocks = criterion generator, Vecchia.conditionals execution 100 1000 field sites
                  near
                      1e-8
                      (Likelihood.evaluate
                          execution
                          chosen
                          (DenseSolver.create basis sites)
                          (fun _ -> Detail.Value)
                          field)
                          .Value
                      (Likelihood.evaluate
                          execution
                          chosen
                          (Vecchia.solver basis sites blocks)
                          (fun _ -> Detail.Value)
                          field)
                          .Value
                      "the value")

          forAllFilled
              "Vecchia's gradient matches differences, on a sample of its terms"
              30
              Cases.processes
              (fun case generator ->
                  let _, _, field, sites, basis = setUp case generator (1 + generator.Below 2)
                  checkGradient
                      (Likelihood.evaluate
                          execution
                          (criterion generator)
                          (Vecchia.solver basis sites (Vecchia.conditionals execution 5 15 field sites)))
                      field)

          test "a trend drops the terms that its points cannot tell apart" {
              let points = [| [| 0.0; 1.0; 0.0; 1.0; 0.0; 1.0; 0.0; 1.0 |]; Array.create 8 3.0; Array.init 8 float |]
              Expect.equal
                  (TrendBasis.create Trend.Quadratic points).Terms
                  [| [||]; [| 0 |]; [| 2 |]; [| 0; 2 |]; [| 2; 2 |] |]
                  "no constant input, and no square of one with two values"
          }

          forAllFilled "the gradient matches differences over several panels" 3 Cases.processes (fun case generator ->
              let few, _, field = Dense.case case generator 1
              let rows = Dense.points generator few.Length 230
              let sites =
                  Sites.gather
                      (Seed.create 1)
                      rows
                      [| Array.map (fun x -> sin (4.0 * x) + 0.2 * generator.Normal()) rows[0] |]
              let solver = DenseSolver.create (TrendBasis.create Trend.Linear sites.Points) sites
              checkGradient (Likelihood.evaluate execution (criterion generator) solver) field) ]
