module Core.Tests.SearchTests

open System
open Calib.Core
open Expecto

let private points (count: int) (step: float) = Array.init count (fun i -> step * float i)

let private noisy (x: float[]) (curve: float -> float) (sd: float) =
    let generator = Generator(Seed.create 7)
    x |> Array.map (fun at -> curve at + sd * generator.Normal())

let private dataOf (x: float[]) (y: float[]) = ok (FleetData.single [ "x", x ] y)

let private curveOf (x: float[]) (curve: float -> float) (sd: float) = dataOf x (noisy x curve sd)

let private law (text: string) = formulaModel text [ "x" ] |> FleetModel.withDiscrepancy Discrepancy.Absent

let private search (data: FleetData) (model: FleetModel) = ok (Search.maxima oneThread model data)

let private bestOf (data: FleetData) (model: FleetModel) =
    Map(List.zip model.Simulator.Parameters (search data model).Maxima.Head.Values)

let private hasRival (warnings: string seq) = warnings |> Seq.exists (fun text -> text.Contains "Quite different")

/// One dose, absorbed at rate 1.2 and cleared at rate 0.2. Exchanging the rates gives the same curve.
let private dose = curveOf (points 30 0.5) (fun t -> 12.0 * (exp (-0.2 * t) - exp (-1.2 * t))) 0.05

let private absorption = law "100*ka/(V*(ka - ke))*(exp(-ke*x) - exp(-ka*x))"

/// The greatest value of a function of two numbers, on ever finer grids.
let private gridMaximum (value: float -> float -> float) (first: float, second: float) =
    let refine (a: float, b: float) (width: float) =
        let steps = [ for k in -8 .. 8 -> exp (width * float k / 8.0) ]
        List.allPairs steps steps
        |> List.map (fun (i, j) -> a * i, b * j)
        |> List.maxBy (fun pair -> pair ||> value)
    let best = List.fold refine (first, second) [ for k in 0..20 -> 0.6 ** float k ]
    fst best, best ||> value

[<Tests>]
let tests =
    testList
        "Search"
        [ forAll
              "least squares finds a decay in any units"
              20
              (Cases.pair (Cases.size 1e-8 1e8) (Cases.size 1e-4 1e4))
              (fun (size, rate) ->
                  let x = points 12 (0.3 / rate)
                  let opaque = Simulator.ofFunction [ "x" ] [ "a"; "k" ] (fun t p -> p[0] * exp (-p[1] * t[0]))
                  for model in [ law "a*exp(-k*x)"; FleetModel.create opaque ] do
                      let found = bestOf (curveOf x (fun t -> size * exp (-rate * t)) 0.0) model
                      nearRelative 1e-6 size found["a"] "the size"
                      nearRelative 1e-6 rate found["k"] "the rate")

          forAll
              "three peaks are found wherever they lie, and their orders are one maximum"
              6
              (Cases.array 3 3 (Cases.between 0.0 1.0))
              (fun shares ->
                  let places = shares |> Array.mapi (fun k share -> 510.0 + 30.0 * float k + 18.0 * share)
                  let curve (x: float) =
                      places |> Array.mapi (fun k at -> float (k + 1) * exp (-pown ((x - at) / 4.0) 2)) |> Array.sum
                  let model = law "a*exp(-((x-p)/u)^2) + b*exp(-((x-q)/v)^2) + c*exp(-((x-r)/w)^2)"
                  let found = search (curveOf (points 100 1.0 |> Array.map ((+) 500.0)) curve 0.05) model
                  let values = Map(List.zip model.Simulator.Parameters found.Maxima.Head.Values)
                  Array.iter2
                      (fun at name -> near 0.4 at values[name] name)
                      places
                      (Array.sortBy (fun name -> values[name]) [| "p"; "q"; "r" |])
                  Expect.all found.Maxima.Head.Values (fun value -> value > 0.0) "no width is negative"
                  Expect.isEmpty found.Warnings "warnings"
                  Expect.all
                      found.Maxima.Tail
                      (fun other -> other.LogLikelihood < found.Maxima.Head.LogLikelihood - 1.0)
                      "no twin")

          forAll
              "of a wave's aliases the longest period is taken"
              12
              (Cases.pair (Cases.size 2.5 60.0) (Cases.between 0.0 6.0))
              (fun (period, phase) ->
                  let data = curveOf (points 90 1.0) (fun t -> 2.0 * sin (2.0 * Math.PI * t / period + phase)) 0.3
                  let found = bestOf data (law "a*sin(2*pi*x/T + p)")
                  nearRelative 0.03 period found["T"] "the period"
                  near 0.2 2.0 found["a"] "the amplitude")

          test "a wave is found on more rows than are explored" {
              let data = curveOf (points 3000 1.0) (fun t -> sin (2.1 * t)) 0.5
              near 1e-3 2.1 (bestOf data (law "a*sin(w*x) + b*cos(w*x)")).["w"] "the frequency"
          }

          test "a narrow line is found in a long spectrum, though thinning loses it" {
              let data = curveOf (points 6000 1.0) (fun x -> 1.0 + 3.0 * exp (-pown ((x - 3677.0) / 3.0) 2)) 0.2
              near 0.3 3677.0 (bestOf data (law "a*exp(-((x-p)/u)^2) + c")).["p"] "its place"
          }

          test "proportional noise allows a zero at time zero" {
              let x = points 30 0.2
              let y = Array.map2 (fun t factor -> 4.0 * (1.0 - exp -t) * factor) x (noisy x (fun _ -> 1.0) 0.02)
              let found =
                  bestOf
                      (dataOf x y)
                      (law "a*(1 - exp(-k*x))" |> FleetModel.withObservation None Observation.Proportional)
              nearRelative 0.05 1.0 found["k"] "k"
          }

          test "true twins are listed and warned of, a start chooses between them, and a prior rules one out" {
              let found = search dose absorption
              near 1e-6 found.Maxima[0].LogLikelihood found.Maxima[1].LogLikelihood "the twins' heights"
              Expect.isTrue (hasRival (textsOf found.Warnings)) "the warning"
              for start in [ 1.0; 0.15 ] do
                  let model = absorption |> FleetModel.withStart "ka" start |> FleetModel.withStart "ke" (1.3 - start)
                  nearRelative 0.4 start (estimateOf "ka" (fitFleet dose model)).Mean "ka"
              let informed = fitFleet dose (FleetModel.withPrior "V" (Prior.logNormal 0.5 0.2) absorption)
              near 0.05 0.2 (estimateOf "ka" informed).Mean "ka under the prior"
              Expect.isFalse (hasRival informed.Warnings) "no warning"
          }

          test "a start is tried as given, where no guess would find the basin" {
              let spike = Simulator.ofFunction [ "x" ] [ "k" ] (fun x p -> x[0] * exp (-pown (p[0] - 73519.0) 2))
              let found =
                  bestOf
                      (curveOf (points 10 1.0) (fun x -> 0.5 * x) 0.0)
                      (FleetModel.create spike |> FleetModel.withStart "k" 73520.0)
              near 1e-4 (73519.0 + sqrt (log 2.0)) found["k"] "k"
          }

          test "a jump between two rows bounds a sigmoid's rate from below only, and is fitted" {
              let data = curveOf (points 25 1.0) (fun x -> if x > 13.5 then 2.0 else 0.0) 0.2
              let posterior = fitFleet data (law "a/(1+exp(-r*(x-m)))")
              near 0.5 13.5 (estimateOf "m" posterior).Median "m"
              near 0.07 0.2 (estimateOf "noise.sd" posterior).Median "noise"
              Expect.exists posterior.Notes (fun note -> note.Contains "bound r from below only") "the note"
          }

          test "a step is placed in the middle of its gap, and is not called idle" {
              let data = curveOf (points 40 1.0) (fun x -> if x > 27.2 then 3.0 else 1.0) 0.2
              let found = search data (law "a + b*step(x - c)")
              near 1e-12 27.5 (List.last found.Maxima.Head.Values) "c"
              Expect.isEmpty found.Warnings "warnings"
          }

          test "a value far below its prior's scale is found, and one beyond its range stops at the end" {
              let x = Array.init 30 (fun i -> 1e3 * 1.5 ** float i)
              let data = curveOf x (fun w -> 4700.0 / sqrt (1.0 + pown (w * 4700.0 * 2.2e-11) 2)) 10.0
              let model = law "R/sqrt(1+(x*R*C)^2)" |> FleetModel.withPrior "C" (Prior.uniform 0.0 1.0)
              nearRelative 0.02 2.2e-11 (estimateOf "C" (fitFleet data model)).Mean "C"
              Expect.equal (bestOf data (FleetModel.withPrior "R" (Prior.uniform 1.0 4000.0) model)).["R"] 4000.0 "R"
          }

          test "parameters that only their product fixes are not bounded at all" {
              let wide = Prior.logUniform 1e-4 1e4
              let model =
                  law "exp(-a*b*x) + c"
                  |> FleetModel.withPrior "a" wide
                  |> FleetModel.withPrior "b" (Prior.logUniform 1e-6 1e6)
              let found = search (curveOf (points 20 0.2) (fun x -> exp -x + 1.0) 0.01) model
              Expect.stringContains (List.exactlyOne found.Notes) "bound a not at all." "the note"
              Expect.isFalse (hasRival (textsOf found.Warnings)) "a ridge is one maximum"
          }

          let x = points 20 0.2
          let y = noisy x (fun t -> log 5.0 - 0.8 * t) 0.2 |> Array.map exp
          let under (observation: Observation) = law "5*exp(-k*x)" |> FleetModel.withObservation None observation
          let sumOf (row: float -> float -> float -> float) (k: float) (sd: float) =
              Array.sum (Array.map2 (fun t value -> row (5.0 * exp (-k * t)) sd value) x y)
          let censored = y |> Array.map (fun value -> if value < 1.0 then Censoring.Below else Censoring.Exact)
          let student (f: float) (sd: float) (value: float) =
              MathNet.Numerics.Distributions.StudentT.PDFLn(f, sd, 3.0, value)
          for name, model, data, likelihood in
              [ "constant", under Observation.Constant, dataOf x y, sumOf Gauss.logDensity
                "proportional",
                under Observation.Proportional,
                dataOf x y,
                sumOf (fun f sd -> Gauss.logDensity f (sd * f))
                "lognormal",
                under Observation.LogNormal,
                dataOf x y,
                sumOf (fun f sd v -> Gauss.logDensity (log f) sd (log v) - log v)
                "Student's",
                under Observation.Student |> FleetModel.withPrior "noise.df" (Prior.fixedAt 3.0),
                dataOf x y,
                sumOf student
                "combined",
                under Observation.Combined |> FleetModel.withPrior "noise.sd" (Prior.fixedAt 0.05),
                dataOf x y,
                sumOf (fun f sd -> Gauss.logDensity f (sqrt (0.0025 + sd * sd * f * f)))
                "known",
                under Observation.Constant,
                ok (FleetData.withSds (Vector.scaled 0.2 y) (dataOf x y)),
                sumOf (fun f _ v -> Gauss.logDensity f (0.2 * v) v)
                "censored",
                under Observation.Constant,
                ok (FleetData.withCensoring censored (dataOf x (Array.map (max 1.0) y))),
                sumOf (fun f sd v -> if v < 1.0 then log (Gauss.cdf ((1.0 - f) / sd)) else Gauss.logDensity f sd v) ] do
              test $"under {name} noise, the maximum is that of the likelihood written out" {
                  let found = (search data model).Maxima.Head
                  let rate, height = gridMaximum likelihood (0.8, 0.2)
                  near 1e-4 height found.LogLikelihood "log likelihood"
                  nearRelative 1e-3 rate found.Values.Head "k"
              }

          test "two responses in different units each get their own noise, in an ODE over ten decades" {
              let t = points 12 0.5
              let first = noisy t (fun at -> 1e3 * exp (-0.9 * at)) 20.0
              let second = noisy t (fun at -> 1.5 * (exp (-0.3 * at) - exp (-0.9 * at))) 0.001
              let text =
                  "A' = -p*A; B' = p*A/1000 - q*B; A(0) = 1000; B(0) = 0; p ~ loguniform(1e-5, 1e5); q ~ loguniform(1e-5, 1e5)"
              let model = FleetModel.create (ok (Simulator.equations text (Some "x") [ "A"; "B" ] [ "x" ]))
              let names = Array.append (Array.create 12 "A") (Array.create 12 "B")
              let found =
                  bestOf
                      (ok (FleetData.withResponses names (dataOf (Array.append t t) (Array.append first second))))
                      model
              nearRelative 0.004 0.9 found["p"] "p, to the precision of the second response"
              nearRelative 0.004 0.3 found["q"] "q"
          }

          test "threads change nothing, and an easy problem stops early" {
              let all (threads: int) =
                  [ for one in
                        (ok (Search.maxima (Execution.withThreads threads Execution.standard) absorption dose)).Maxima ->
                        one.Starts, one.Values ]
              Expect.equal (all 1) (all 3) "maxima"
              let easy = search (curveOf x (fun t -> 3.0 * exp -t) 0.05) (law "a*exp(-k*x)")
              Expect.isLessThanOrEqual (easy.Maxima |> List.sumBy (fun one -> one.Starts)) 24 "searches"
          } ]
