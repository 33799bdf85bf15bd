namespace Calib.Core

/// A fleet calibrated against an emulator. Its predictions add the part of the emulator's error that the fit did not
/// carry, which is small among the measurements and grows away from them.
[<Sealed>]
type internal EmulatedPosterior(fleet: FleetPosterior, surrogate: Surrogate) =
    let machines = max 1 fleet.Data.Labels.Length

    /// One machine's most probable values of the emulator's parameters, which are at these places among the fit's.
    let valuesOf (places: int[]) (machine: int) : float[] =
        let part = fleet.Parts |> Array.find (fun part -> part.Machine < 0 || part.Machine = machine)
        let latent = Latent.ofMachine fleet.Priors part.Mode.Latent machine
        Array.take surrogate.Parameters.Length places
        |> Array.map (fun k -> fleet.Priors.Parameters[k].Transform.Value latent[k])

    /// For a new machine, the mean over a few of the fleet's.
    let remainders (execution: Execution) (query: Query) : float[] =
        let columns, result = Array.map (Columns.find query.Columns) surrogate.Inputs, Array.zeroCreate query.Count
        let owners = fleet.MachinesOf query
        let simulator = fleet.Priors.Model.Simulator
        let category (point: int) (input: string) = (Columns.find query.Columns input)[point]
        Array.init query.Count id
        |> Array.groupBy (fun point -> owners[point], simulator.Splits |> Array.map (_.Input >> category point))
        |> Execution.map execution (fun ((owner, _), points) ->
            let places = Categories.holding simulator (category points[0])
            let likes = if owner < 0 then Indices.spaced machines 5 else [| owner |]
            for like in likes do
                let found = surrogate.Remainder(Points.pick points columns, points.Length, valuesOf places like)
                points
                |> Array.iteri (fun i point -> result[point] <- result[point] + found[i] / float likes.Length))
        |> ignore
        result

    let isWhole (query: Query) = query.Part = Part.Response || query.Part = Part.Simulator

    /// For each point: the centre and unit of its output, and the variance of the error that is still to be added.
    let completion (execution: Execution) (query: Query) : (float * float * float)[] =
        surrogate.Check query.Columns
        let rows = Array.map (Columns.find query.Columns) surrogate.Inputs
        (if isWhole query then remainders execution query else Array.zeroCreate query.Count)
        |> Array.mapi (fun row variance ->
            let output = surrogate.OutputOf(rows, row)
            (if isWhole query then output.Centre else 0.0), output.Unit, variance)

    /// Several outputs are one response to the fleet, with the output as an input.
    let stacked (query: Query) : Query =
        match query.Responses with
        | _ when not surrogate.IsStacked -> { query with Responses = None }
        | None -> refuse "This model has several outputs. Name one for each point with Query.forResponses."
        | Some names ->
            { query with
                Columns = Array.append query.Columns [| Surrogate.OutputColumn, surrogate.PlacesOf names |]
                Responses = None }

    /// The fleet of a calibration, whether or not its simulator is emulated.
    static member FleetOf(posterior: Posterior) : FleetPosterior option =
        match posterior.Fitted with
        | :? EmulatedPosterior as emulated -> Some emulated.Fleet
        | :? FleetPosterior as plain -> Some plain
        | _ -> None

    member _.Fleet: FleetPosterior = fleet
    member _.Surrogate: Surrogate = surrogate

    interface IDrawn with
        member _.DrawUnknowns(execution, seed, count) = (fleet :> IDrawn).DrawUnknowns(execution, seed, count)

        member _.DrawPredictions(execution, seed, count, asked) =
            let query = stacked asked
            let generator = Generator(Seed.split 1 seed)
            let parts = completion execution query
            (fleet :> IDrawn).DrawPredictions(execution, Seed.split 0 seed, count, query)
            |> Array.map (
                Array.map2
                    (fun (centre, unit, variance) value -> centre + unit * (value + sqrt variance * generator.Normal()))
                    parts
            )

    interface IFitted with
        member _.Inputs =
            (fleet :> IFitted).Inputs
            |> Array.filter (fun name -> not surrogate.IsStacked || name <> Surrogate.OutputColumn)
        member _.Machines = (fleet :> IFitted).Machines
        member _.PriorDensity name = (fleet :> IFitted).PriorDensity name

        member _.Predict(execution, asked) =
            let query = stacked asked
            let parts = completion execution query
            let found = (fleet :> IFitted).Predict(execution, query)
            let completed (mixture: Mixture) (centre: float, unit: float, variance: float) =
                { mixture with
                    Means = mixture.Means |> Array.map (fun mean -> centre + unit * mean)
                    Sds = mixture.Sds |> Array.map (fun sd -> unit * sqrt (sd * sd + variance)) }
            let each (columns: (string * float[])[]) = Array.map (Columns.find columns) surrogate.Settings
            let far = Columns.extrapolation 0.1 surrogate.Settings (each surrogate.Runs) (each query.Columns)
            Predictions(
                Array.map2 completed found.All parts,
                (if found.TypedWarnings.IsEmpty && isWhole query then
                     Option.toList far
                 else
                     found.TypedWarnings),
                found.Notes
            )
