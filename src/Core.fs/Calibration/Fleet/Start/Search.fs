namespace Calib.Core

/// A maximum of the likelihood.
[<Sealed>]
type Maximum internal (found: Finished) =
    /// The log likelihood, with each response's noise at its best.
    member _.LogLikelihood: float = found.Peak.LogLikelihood

    /// The searches that ended here.
    member _.Starts: int = found.Searches

    /// Each parameter's value, in the order of `SearchResult.Parameters`.
    member _.Values: float list = List.ofArray found.Peak.Parameters

/// What a search for the maxima of a likelihood found.
[<Sealed>]
type SearchResult internal (parameters: string list, maxima: Maximum list, warnings: Warning list, notes: string list) =
    /// The names of the parameters.
    member _.Parameters: string list = parameters

    /// The distinct maxima, best first.
    member _.Maxima: Maximum list = maxima

    /// Reasons to doubt the first.
    member _.Warnings: Warning list = warnings

    /// What else was found, such as the parameters that the data leave unbounded.
    member _.Notes: string list = notes

/// Searches for the best fit of a simulator, from no starting values.
[<RequireQualifiedAccess>]
module Search =
    /// Further maxima than these are of no use to a reader.
    [<Literal>]
    let private MostListed = 20

    /// The distinct maxima of the likelihood inside the priors' ranges. The model's discrepancy is left out, and all
    /// machines share their parameters. Every fit begins with this search.
    let maxima (execution: Execution) (model: FleetModel) (data: FleetData) : Result<SearchResult, string> =
        attempt (fun () ->
            let ordered = FleetData.orderedAs model.Simulator.OutputNames data
            let adapted, _ = FleetModel.adapt ordered model
            let rows = FleetModel.rowsOf adapted ordered
            let progress = Execution.forwards execution
            let searched =
                Maxima.find progress (Seed.split 0 (Seed.create model.Seed)) (MostListed, infinity) adapted rows
            let best = searched.Found[0]
            SearchResult(
                model.Simulator.Parameters,
                [ for found in Array.truncate MostListed searched.Found -> Maximum found ],
                MachineSchedules.warnings model.Simulator ordered
                @ SearchWarnings.about searched true best (Profiles.offPlateau searched.Landscape best),
                Option.toList (Profiles.describe progress searched.Landscape best)
            ))
