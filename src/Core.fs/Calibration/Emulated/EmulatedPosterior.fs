namespace Calib.Core

/// A fleet calibrated against an emulator. Its predictions add the part of the emulator's error that the fit did not
/// carry, which is small among the measurements and grows away from them.
[<Sealed>]
type internal EmulatedPosterior(fleet: FleetPosterior, surrogate: Surrogate) =
    let machines = max 1 fleet.Data.Labels.Length

    /// One machine's most probable parameters.
    let valuesOf (machine: int) : float[] =
        let part = fleet.Parts |> Array.find (fun part -> part.Machine < 0 || part.Machine = machine)
        Latent.ofMachine fleet.Priors part.Mode.Latent machine
        |> Array.take surrogate.Parameters.Length
        |> Array.mapi (fun k u -> fleet.Priors.Parameters[k].Transform.Value u)

    /// For a new machine, the mean over a few of the fleet's.
    let remainders (execution: Execution) (query: Query) : float[] =
        let columns, result = Array.map (Columns.find query.Columns) surrogate.Inputs, Array.zeroCreate query.Count
        let owners = fleet.MachinesOf query
        Array.init query.Count id
        |> Array.groupBy (fun point -> owners[point])
        |> Execution.map execution (fun (owner, points) ->
            let likes = if owner < 0 then Indices.spaced machines 5 else [| owner |]
            for like in likes do
                let found = surrogate.Remainder(surrogate.At(Points.pick points columns, points.Length, valuesOf like))
                points
                |> Array.iteri (fun i point -> result[point] <- result[point] + found[i] / float likes.Length))
        |> ignore
        result

    member _.Fleet: FleetPosterior = fleet
    member _.Surrogate: Surrogate = surrogate

    interface IFitted with
        member _.Inputs = (fleet :> IFitted).Inputs
        member _.Machines = (fleet :> IFitted).Machines
        member _.PriorDensity name = (fleet :> IFitted).PriorDensity name

        member _.Predict(execution, query) =
            let found = (fleet :> IFitted).Predict(execution, query)
            if query.Part = Part.Response || query.Part = Part.Simulator then
                let widened (mixture: Mixture) (variance: float) =
                    { mixture with Sds = mixture.Sds |> Array.map (fun sd -> sqrt (sd * sd + variance)) }
                let each (columns: (string * float[])[]) = Array.map (Columns.find columns) surrogate.Inputs
                let far = Columns.extrapolation 0.1 surrogate.Inputs (each surrogate.Runs) (each query.Columns)
                Predictions(
                    Array.map2 widened found.All (remainders execution query),
                    (if found.TypedWarnings.IsEmpty then Option.toList far else found.TypedWarnings),
                    found.Notes
                )
            else
                found
