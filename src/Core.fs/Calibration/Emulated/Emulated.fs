namespace Calib.Core

open System
open System.Text.RegularExpressions

/// Calibrates one machine or a fleet against an emulator, and carries the emulator's uncertainty into the result.
/// The emulator's hyperparameters stay as its runs set them: the modular form of Bayarri et al. (2007).
[<RequireQualifiedAccess>]
module Emulated =
    [<Literal>]
    let private Candidates = 600

    /// The emulator's error is carried by at most this many functions, and by fewer where each machine is fitted alone.
    [<Literal>]
    let private MostErrors = 24

    [<Literal>]
    let private MostErrorsAlone = 6

    /// A design with at most this many values of a parameter is a grid.
    [<Literal>]
    let private MostLevels = 12

    /// The range of a parameter's runs. A level of a grid stands for the values half way to the next, so where the
    /// runs give series or several outputs the range reaches as far beyond the outer levels, though not across zero
    /// from above. A value on the grid's edge can then be found.
    let private rangeOf (surrogate: Surrogate) (values: float[]) : float * float =
        let levels = Array.sort (Array.distinct values)
        let low = levels[0]
        let high = Array.last levels
        if
            levels.Length > 1
            && levels.Length <= MostLevels
            && (surrogate.IsStacked || surrogate.Saved.Clock.IsSome)
        then
            let lower = low - 0.5 * (levels[1] - low)
            (if low > 0.0 then max lower (0.5 * low) else lower), high + 0.5 * (high - levels[levels.Length - 2])
        else
            low, high

    /// That range on the scale that the runs were spread over, in the parameter's own units.
    let private reachOf (surrogate: Surrogate) (name: string) : float * float =
        let values = Columns.find surrogate.Runs name
        if surrogate.IsLog name then
            let lower, upper = rangeOf surrogate (Array.map log values)
            exp lower, exp upper
        else
            rangeOf surrogate values

    /// Whether each of several outputs is measured just once.
    let private isMeasuredOnce (surrogate: Surrogate) (data: FleetData) : bool =
        surrogate.IsStacked
        && (Array.distinct (Columns.find data.Columns Surrogate.OutputColumn)).Length = data.Count

    /// The discrepancy of such an output is one more error of its measurement, which only the user can tell from noise.
    let private isDiscrepancyNoise (surrogate: Surrogate) (data: FleetData) (model: FleetModel) : bool =
        let isStated =
            [ "own.sd"; "own.length" ]
            |> List.exists (fun name -> (Priors.tryPositive [||] model.Priors name).IsSome)
        let isNoiseKnown = data.Sds.Length > 0 || Stacking.isNoiseFixed surrogate model
        isMeasuredOnce surrogate data && not (isStated || isNoiseKnown || model.Discrepancy.IsAbsent)

    /// Parameters are uniform over the runs' range, on the scale that the runs were spread over, unless the user says
    /// otherwise. No discrepancy depends on a category, since its levels have no order.
    let private modelFor (surrogate: Surrogate) (data: FleetData) (model: FleetModel) : FleetModel =
        let overRuns (name: string) =
            let values = Columns.find surrogate.Runs name
            if Statistics.span values = 0.0 then Prior.fixedAt values[0]
            elif surrogate.IsLog name then reachOf surrogate name ||> Prior.logUniform
            else reachOf surrogate name ||> Prior.uniform
        let defaults =
            surrogate.Simulator.ParameterNames
            |> Array.mapi (fun k name ->
                name, (if k < surrogate.Parameters.Length then overRuns name else Prior.normal 0.0 1.0))
        let isCategory (name: string) =
            Array.zip surrogate.Coding.InputNames surrogate.Coding.InputScales
            |> Array.exists (fun (input, scale) -> input = name && scale.IsCategories)
        let places = FleetModel.discrepancyInputs model |> Array.filter (isCategory >> not)
        let fields =
            match model.Discrepancy with
            | Discrepancy.Absent -> []
            | Discrepancy.Shared when data.Labels.Length > 1 -> [ "own"; "common" ]
            | _ -> [ "own" ]
        let shaped, given =
            if surrogate.IsStacked then
                model
                |> FleetModel.withInputs (Array.append places [| Surrogate.OutputColumn |])
                |> FleetModel.withScale Scale.Additive,
                Stacking.priors surrogate data fields model
            else
                FleetModel.withInputs places model, model.Priors
        { shaped with
            Simulator = Categories.splitAll model.Simulator.Splits surrogate.Simulator
            Priors = Array.distinctBy fst (Array.append given defaults) }

    /// A quantity's estimate for one machine, or else the fleet's.
    let private lookUp (posterior: Posterior) : string -> string -> Estimate option =
        let known = Map.ofArray (posterior.Findings.Estimates |> Array.map (fun estimate -> estimate.Name, estimate))
        fun label name -> known.TryFind(name + "[" + label + "]") |> Option.orElseWith (fun () -> known.TryFind name)

    /// The mean variance, in some rows with these gains and points, of the error that a surrogate does not carry.
    let private uncarried (surrogate: Surrogate) (gains: float[][]) (points: float[][]) : float =
        let remainders = surrogate.Remainders points
        gains
        |> Array.mapi (fun row own -> Vector.dot (Array.map2 (*) own own) (Points.row remainders row))
        |> Statistics.mean

    /// Where the full fit will call the emulator: at the rows, with parameters around those of a first fit that takes
    /// the emulator to be exact. They are scattered by twice its sd, and by as far as the emulator's error could move them.
    /// With the points come their rows' gains on each weight.
    let private candidates (bare: Surrogate) (first: Posterior) (seed: Seed) : float[][] * float[][] =
        let fleet, generator, find = first.Fitted :?> FleetPosterior, Generator seed, lookUp first
        let data = fleet.Data
        let inputs = Array.map (Columns.find data.Columns) bare.Inputs
        let order = Points.order (Array.append inputs [| data.Response |]) data.Response.Length
        let simulator = fleet.Priors.Model.Simulator
        let holding (row: int) =
            Categories.holding simulator (fun input -> (Columns.find data.Columns input)[row])
        let around (row: int) =
            let label = if data.Labels.Length = 0 then "" else data.Labels[data.Machine[row]]
            holding row
            |> Array.map (fun k ->
                match find label simulator.ParameterNames[k] with
                | Some estimate -> estimate.Median, estimate.Sd
                | None -> fleet.Priors.Preliminary[k], 0.0)
            |> Array.unzip
        let rows = Array.init Candidates (fun k -> order[int (int64 k * int64 order.Length / int64 Candidates)])
        let centres = Array.map around rows
        let pointsAt (values: float[][]) =
            Array.map2 (fun row own -> Array.concat (bare.At(Points.pick [| row |] inputs, 1, own))) rows values
            |> Array.transpose
        let slopes = Matrix(Candidates, 1 + bare.Parameters.Length)
        let chosen = Points.pick rows inputs
        for places, members in Array.init Candidates id |> Array.groupBy (Array.get rows >> holding) do
            let found = Matrix(members.Length, slopes.Columns)
            let values = Indices.pick places fleet.Priors.Preliminary
            bare.Simulator.Evaluate(Evaluation.create (Points.pick members chosen) 0 members.Length values found)
            members |> Array.iteri (fun i k -> found.Row(i).CopyTo(slopes.Row k))
        let gains = bare.Gains(chosen, Matrix.column slopes 0)
        let error = sqrt (uncarried bare gains (pointsAt (Array.map fst centres)))
        let scatter (k: int) =
            let ran, reach =
                Columns.find bare.Runs bare.Parameters[k],
                error / (Statistics.rms (Matrix.column slopes (1 + k)) + 1e-300)
            let low, high = Array.min ran, Array.max ran
            fun (centre: float) (sd: float) ->
                let width = if sd > 0.0 then min (0.3 * (high - low)) (2.0 * sd + reach) else 0.0
                Math.Clamp(centre + width * generator.Normal(), min low centre, max high centre)
        let scatters = Array.init bare.Parameters.Length scatter
        pointsAt (
            centres
            |> Array.map (fun (medians, sds) -> medians |> Array.mapi (fun k centre -> scatters[k] centre sds[k]))
        ),
        gains

    let private edges (surrogate: Surrogate) (estimates: Estimate[]) : Warning list =
        [ for name in surrogate.Parameters do
              let own =
                  estimates
                  |> Array.filter (fun estimate -> estimate.Name = name || estimate.Name.StartsWith(name + "["))
              let ran = Columns.find surrogate.Runs name
              match own |> Array.choose (RunsChecks.atEdgeWithin (reachOf surrogate name) ran) with
              | [||] -> ()
              | [| only |] -> only
              | several ->
                  let others = string (several.Length - 1) + " more values of " + name
                  several[0] |> reworded (fun text -> text + " The same holds for " + others + ".") ]

    /// The findings without the numbers that stand for the emulator's error.
    let private withoutErrors (findings: Findings) : Findings =
        let isShown (name: string) = not (name.StartsWith "emulator.error")
        let shown (draws: Draws) =
            let names = Array.ofList draws.Names
            let kept = Indices.indicesWhere names.Length (fun k -> isShown names[k])
            Draws(Indices.pick kept names, Array.map (Array.map (Indices.pick kept)) draws.Values)
        let together (text: string) =
            Regex.Replace(text, @"emulator\.error\d+(, emulator\.error\d+)*", "the emulator's error")
        { findings with
            Warnings = Array.map (reworded together) findings.Warnings
            Notes = Array.map together findings.Notes
            Estimates = findings.Estimates |> Array.filter (fun estimate -> isShown estimate.Name)
            Draws = Option.map shown findings.Draws }

    let private bareOf (found: Emulators) (columns: string[]) : Surrogate =
        let coding = found.Made.Terms[0].TermCoding
        let parameters = coding.InputNames |> Array.filter (fun name -> not (Array.contains name columns))
        if parameters.Length = 0 then
            refuse
                $"There is no parameter to calibrate. A parameter is an input of the emulator that the measurements lack. It has: {listed coding.InputNames}."
        for name, scale in Array.zip coding.InputNames coding.InputScales do
            if scale.IsCategories && Array.contains name parameters then
                refuse
                    $"{name} is a category, which cannot be calibrated. Give the measurements a column {name} with each row's level."
        Surrogate { found.Made with Parameters = parameters }

    /// Doubts about the measurements: beyond what the runs give, or between times too far apart.
    let private doubts (found: Emulators) (surrogate: Surrogate) (data: FleetData) (noise: float) : Warning list =
        let rows = Array.map (Columns.find data.Columns) surrogate.Inputs
        let rowsOf (output: OutputSnapshot) =
            Indices.indicesWhere data.Response.Length (fun row -> surrogate.OutputOf(rows, row).Output = output.Output)
        let outputs = surrogate.Saved.Outputs
        [ yield! RunsChecks.outside surrogate.Runs data.Columns
          yield!
              Array.zip outputs found.Reached
              |> Array.choose (fun (output, reached) ->
                  RunsChecks.unreached output.Output reached (Indices.pick (rowsOf output) data.Response))
              |> Array.truncate 3
          for name, times in Option.toList surrogate.Saved.Clock do
              // The cubic's error is taken to be a third of its gap from the straight line.
              let error (row: int) (time: float) =
                  let output = surrogate.OutputOf(rows, row)
                  let at (order: int) =
                      let first, shares = Surrogate.Interpolation(times, time, order)
                      (if output.IsLog then exp else id) (
                          Vector.dot shares (Array.sub output.Offsets first shares.Length)
                      )
                  (at 4 - at 2) / (3.0 * output.Unit)
              if Statistics.rms (Array.mapi error (Columns.find data.Columns name)) > noise then
                  $"The measurements fall between the runs' values of {name}, which lie so far apart that interpolating errs by more than the noise. Record the runs more often."
                  |> warn WarningKind.Approximation ]

    let private noiseOf (posterior: Posterior) : float =
        match
            posterior.Findings.Estimates
            |> Array.filter (fun estimate -> estimate.Name.Split('[')[0] = FieldUnknowns.noise.Name)
        with
        | [||] -> 0.0
        | noises -> noises |> Array.averageBy (fun estimate -> estimate.Median)

    /// A fit at the mode. With a bare surrogate it takes the emulators to be exact.
    let private firstFit (execution: Execution) (model: FleetModel) (data: FleetData) (bare: Surrogate) : Posterior =
        let quick =
            modelFor bare data model
            |> FleetModel.withMethod Method.Inla
            |> FleetModel.withIntegration Integration.Mode
        Fleet.run execution quick (Stacking.standardised bare data)

    /// The surrogate with several outputs on one scale, and its first fit.
    let private scaled
        (execution: Execution)
        (found: Emulators)
        (model: FleetModel)
        (data: FleetData)
        (bare: Surrogate)
        : Surrogate * Posterior =
        let withOutputs (outputs: OutputSnapshot[]) = Surrogate({ bare.Saved with Outputs = outputs }, bare.Terms)
        let start = if bare.IsStacked then withOutputs (Stacking.scaled model found) else bare
        let first = firstFit execution model data start
        let again () =
            let rows = Array.init data.Response.Length id
            let query =
                { Query.plugIn (orRefuse (Query.at data.Columns)) with
                    Machines = FleetData.labelsOf rows data }
            let fitted = (first.Fitted.Predict(execution, query)).All |> Array.map Mixture.mean
            let residuals = Vector.minus (Stacking.standardised start data).Response fitted
            Stacking.rescaled
                model.Priors
                (Columns.find data.Columns Surrogate.OutputColumn)
                residuals
                start.Saved.Outputs
        match
            (if bare.IsStacked && Stacking.isAdditive model && data.Sds.Length = 0 then
                 again ()
             else
                 start.Saved.Outputs)
        with
        | outputs when obj.ReferenceEquals(outputs, start.Saved.Outputs) -> start, first
        | outputs -> withOutputs outputs, firstFit execution model data (withOutputs outputs)

    let private describeError (surrogate: Surrogate) (whole: float) (noise: float) : string list =
        let count = surrogate.Simulator.ParameterNames.Length - surrogate.Parameters.Length
        let carried =
            if count = 0 then
                ", which is too small to move the fit."
            else
                $". The fit carries it as {count} shared terms."
        let remedy =
            if whole > noise * noise && noise > 0.0 then
                " It exceeds the noise, so more runs would narrow the result."
            else
                ""
        [ $"Near the measurements, the emulator's error has sd {show (sqrt whole)}{carried} Predictions include it.{remedy}"
          if surrogate.IsStacked then
              "The outputs share one noise and one discrepancy, each on a scale of its own. So that sd and noise.sd are factors on those scales, and OUTPUT.noise.sd is in the output's units." ]

    let private run
        (execution: Execution)
        (found: Emulators)
        (describe: Simulator -> FleetModel)
        (given: FleetData)
        : Posterior =
        let unscaled = bareOf found (Array.map fst given.Columns)
        let data = Stacking.stacked unscaled given
        unscaled.Check data.Columns
        let asked = describe unscaled.Simulator
        let merged = isDiscrepancyNoise unscaled data asked
        let model = if merged then FleetModel.withDiscrepancy Discrepancy.Absent asked else asked
        let bare, first = scaled (Execution.within 0.0 0.3 execution) found model data unscaled
        let points, gains = candidates bare first (Seed.split 7 (Seed.create model.Seed))
        let noise = noiseOf first
        // An error that all rows share counts once it nears a tenth of the noise of their mean.
        let negligible = 0.01 * noise * noise / float data.Response.Length
        let most = if model.Discrepancy = Discrepancy.Individual then MostErrorsAlone else MostErrors
        let varies = bare.Settings.Length > 0 || data.Labels.Length > 1
        let surrogate =
            ErrorModes.carryAll
                execution
                most
                varies
                negligible
                (Array.map Statistics.rms (Array.transpose gains))
                points
                bare
        let posterior =
            if isMeasuredOnce surrogate data && Collapsed.applies surrogate model data then
                firstFit (Execution.within 0.3 0.4 execution) model data surrogate
                |> Collapsed.sample (Execution.within 0.4 1.0 execution) surrogate model
            else
                Fleet.run
                    (Execution.within 0.3 1.0 execution)
                    (modelFor surrogate data model)
                    (Stacking.standardised surrogate data)
        let whole = uncarried bare gains points
        let left = uncarried surrogate gains points
        let shown = withoutErrors posterior.Findings
        let findings =
            if surrogate.IsStacked && Stacking.isAdditive model then
                Stacking.inOwnUnits surrogate.Saved.Outputs shown
            else
                shown
        let warnings =
            [ yield! found.Doubts
              yield! doubts found surrogate data (noiseOf posterior)
              yield! findings.Warnings
              yield! edges surrogate findings.Estimates
              yield! RunsChecks.logarithmic (bare.Runs |> Array.filter (fun (name, _) -> not (bare.IsLog name)))
              if left > 0.25 * whole && left > 0.25 * noise * noise then
                  $"The emulator is too rough here for all of its error to be carried. A part with sd {show (sqrt left)} is left to the discrepancy and the noise, which are overstated. Add runs near the calibrated values."
                  |> warn WarningKind.Approximation ]
        let logScales =
            data.Response
            |> Array.mapi (fun row _ ->
                log (surrogate.OutputOf(Array.map (Columns.find data.Columns) surrogate.Inputs, row)).Unit)
        Posterior(
            EmulatedPosterior(posterior.Fitted :?> FleetPosterior, surrogate),
            { findings with
                LogEvidence = findings.LogEvidence - Array.sum logScales
                Warnings = Array.ofList warnings
                Notes =
                    [| yield! found.Remarks
                       yield! describeError surrogate whole noise
                       if merged then
                           "Each output is measured once, so nothing tells its discrepancy from its noise, and noise.sd holds both. To part them, add measurements or [[fix]] the noise."
                       if
                           surrogate.Parameters
                           |> Array.exists (
                               Columns.find bare.Runs
                               >> fun ran -> Statistics.span ran > 0.0 && snd (rangeOf surrogate ran) > Array.max ran
                           )
                       then
                           "The runs lie on a grid, so the default priors reach half a step beyond its outer levels."
                       yield! findings.Notes |]
                Settings =
                    Array.append
                        findings.Settings
                        [| "emulator.runs", string (snd bare.Runs[0]).Length
                           "emulator.sd", show (sqrt whole)
                           "emulator.terms",
                           string (surrogate.Simulator.ParameterNames.Length - surrogate.Parameters.Length) |] }
        )

    /// The posterior given several outputs or series. Where there are several, the data name the one that each row
    /// measures with `FleetData.withResponses`, and a query with `Query.forResponses`. `describe` is as for `fit`.
    let fitOutputs
        (execution: Execution)
        (runs: OutputRuns)
        (describe: Simulator -> FleetModel)
        (data: FleetData)
        : Result<Posterior, string> =
        attempt (fun () ->
            let steady = Execution.forwards execution
            run
                (Execution.within 0.4 1.0 steady)
                (runs.Emulate (Execution.within 0.0 0.4 steady) data.Columns)
                describe
                data)

    /// The posterior, or the reason why the data cannot be fitted. The emulator's inputs that the data lack are the
    /// parameters. `describe` makes the model around the simulator that it is given, as `FleetModel.create` does.
    let fit
        (execution: Execution)
        (emulator: Posterior)
        (describe: Simulator -> FleetModel)
        (data: FleetData)
        : Result<Posterior, string> =
        OutputRuns.ofEmulators [ "the response", emulator ]
        |> Result.bind (fun runs -> fitOutputs execution runs describe data)
