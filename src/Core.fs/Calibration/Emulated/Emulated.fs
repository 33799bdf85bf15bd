namespace Calib.Core

open System
open System.Text.RegularExpressions

/// Calibrates one machine or a fleet against an emulator, and carries the emulator's uncertainty into the result.
/// The emulator's hyperparameters stay as its runs set them: the modular form of Bayarri et al. (2007).
[<RequireQualifiedAccess>]
module Emulated =
    [<Literal>]
    let private Candidates = 600

    /// Parameters are uniform over the runs' range unless the user says otherwise.
    let private modelFor (surrogate: Surrogate) (model: FleetModel) : FleetModel =
        let overRuns (name: string) =
            let values = Columns.find surrogate.Runs name
            if Statistics.span values > 0.0 then
                Prior.uniform (Array.min values) (Array.max values)
            else
                Prior.fixedAt values[0]
        let defaults =
            surrogate.Simulator.ParameterNames
            |> Array.mapi (fun k name ->
                name, (if k < surrogate.Parameters.Length then overRuns name else Prior.normal 0.0 1.0))
        { model with
            Simulator = surrogate.Simulator
            Priors = Array.distinctBy fst (Array.append model.Priors defaults) }

    /// A quantity's estimate for one machine, or else the fleet's.
    let private lookUp (posterior: Posterior) : string -> string -> Estimate option =
        let known = Map.ofArray (posterior.Findings.Estimates |> Array.map (fun estimate -> estimate.Name, estimate))
        fun label name -> known.TryFind(name + "[" + label + "]") |> Option.orElseWith (fun () -> known.TryFind name)

    /// Where the full fit will call the emulator: at the rows, with parameters around those of a first fit that takes
    /// the emulator to be exact. They are scattered by twice its sd, and by as far as the emulator's error could move them.
    let private candidates (bare: Surrogate) (first: Posterior) (seed: Seed) : float[][] =
        let fleet, generator, find = first.Fitted :?> FleetPosterior, Generator seed, lookUp first
        let data = fleet.Data
        let inputs = Array.map (Columns.find data.Columns) bare.Inputs
        let order = Points.order (Array.append inputs [| data.Response |]) data.Response.Length
        let around (row: int) =
            let label = if data.Labels.Length = 0 then "" else data.Labels[data.Machine[row]]
            bare.Parameters
            |> Array.mapi (fun k name ->
                match find label name with
                | Some estimate -> estimate.Median, estimate.Sd
                | None -> fleet.Priors.Preliminary[k], 0.0)
            |> Array.unzip
        let rows = Array.init Candidates (fun k -> order[int (int64 k * int64 order.Length / int64 Candidates)])
        let centres = Array.map around rows
        let pointsAt (values: float[][]) =
            Array.map2 (fun row own -> Array.concat (bare.At(Points.pick [| row |] inputs, 1, own))) rows values
            |> Array.transpose
        let error = sqrt (Statistics.mean (bare.Remainder(pointsAt (Array.map fst centres))))
        let slopes = Matrix(Candidates, 1 + bare.Parameters.Length)
        bare.Simulator.Evaluate(
            Evaluation.create (Points.pick rows inputs) 0 Candidates fleet.Priors.Preliminary slopes
        )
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
        )

    let private edges (surrogate: Surrogate) (estimates: Estimate[]) : Warning list =
        [ for name in surrogate.Parameters do
              let own =
                  estimates
                  |> Array.filter (fun estimate -> estimate.Name = name || estimate.Name.StartsWith(name + "["))
              match own |> Array.choose (RunsChecks.atEdge (Columns.find surrogate.Runs name)) with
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

    let private bareOf (emulator: Posterior) (columns: string[]) : Surrogate =
        match emulator.Fitted with
        | :? SurfacePosterior as surface ->
            let parameters = surface.Inputs |> Array.filter (fun name -> not (Array.contains name columns))
            if parameters.Length = 0 then
                refuse (
                    "There is no parameter to calibrate. A parameter is an input of the emulator that the measurements lack. It has: "
                    + listed surface.Inputs
                    + "."
                )
            Surrogate(
                surface.Inputs,
                parameters,
                surface.Surface,
                Points.slice 0 1 surface.Surface.Process.Sites.Points,
                [||]
            )
        | _ ->
            refuse
                "Only a static emulator can be calibrated. Emulate the runs without [[dynamic]], with the time as an input."

    let private run
        (execution: Execution)
        (emulator: Posterior)
        (describe: Simulator -> FleetModel)
        (data: FleetData)
        : Posterior =
        let bare = bareOf emulator (Array.map fst data.Columns)
        let model = describe bare.Simulator
        let first =
            Fleet.run
                (Execution.within 0.0 0.3 execution)
                { modelFor bare model with Method = Method.Inla; Integration = Integration.Mode }
                data
        let points = candidates bare first (Seed.split 7 (Seed.create model.Seed))
        let noises = first.Findings.Estimates |> Array.filter (fun estimate -> estimate.Name.StartsWith "noise.sd")
        let noise =
            if noises.Length = 0 then
                0.0
            else
                noises |> Array.averageBy (fun estimate -> estimate.Median)
        // An error that all rows share counts once it nears a tenth of the noise of their mean.
        let negligible = 0.01 * noise * noise / float data.Response.Length
        let surrogate =
            ErrorModes.carry (if model.Discrepancy = Discrepancy.Individual then 6 else 24) negligible points bare
        let posterior = Fleet.run (Execution.within 0.3 1.0 execution) (modelFor surrogate model) data
        let whole, left = Statistics.mean (bare.Remainder points), Statistics.mean (surrogate.Remainder points)
        let found, count = withoutErrors posterior.Findings, surrogate.Modes.Length
        let warnings =
            [ yield! RunsChecks.outside bare.Runs data.Columns
              yield! edges surrogate found.Estimates
              yield! RunsChecks.logarithmic bare.Runs
              if left > 0.25 * whole && left > 0.25 * noise * noise then
                  "The emulator is too rough here for all of its error to be carried. A part with sd "
                  + show (sqrt left)
                  + " is left to the discrepancy and the noise, which are overstated. Add runs near the calibrated values."
                  |> warn WarningKind.Approximation ]
        let note =
            "Near the measurements, the emulator's error has sd "
            + show (sqrt whole)
            + (if count = 0 then
                   ", which is too small to move the fit."
               else
                   ". The fit carries it as " + string count + " shared terms.")
            + " Predictions include it."
            + (if whole > noise * noise && noise > 0.0 then
                   " It exceeds the noise, so more runs would narrow the result."
               else
                   "")
        Posterior(
            EmulatedPosterior(posterior.Fitted :?> FleetPosterior, surrogate),
            { found with
                Warnings = Array.concat [ emulator.Findings.Warnings; found.Warnings; Array.ofList warnings ]
                Notes = Array.append [| note |] found.Notes
                Settings =
                    Array.append
                        found.Settings
                        [| "emulator.runs", string (snd bare.Runs[0]).Length
                           "emulator.sd", show (sqrt whole)
                           "emulator.terms", string count |] }
        )

    /// The posterior, or the reason why the data cannot be fitted. The emulator's inputs that the data lack are the
    /// parameters. `describe` makes the model around the simulator that it is given, as `FleetModel.create` does.
    let fit
        (execution: Execution)
        (emulator: Posterior)
        (describe: Simulator -> FleetModel)
        (data: FleetData)
        : Result<Posterior, string> =
        attempt (fun () -> run execution emulator describe data)
