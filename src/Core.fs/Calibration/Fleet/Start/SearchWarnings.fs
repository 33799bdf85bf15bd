namespace Calib.Core

/// The doubts that a global search leaves.
[<RequireQualifiedAccess>]
module internal SearchWarnings =
    /// A parameter whose variance is inflated this much by the others cannot be separated from them.
    [<Literal>]
    let private Tangled = 1e9

    /// A search that is still moving has stopped short if it is this far from the top, in log likelihood: three sds.
    [<Literal>]
    let private ShortBy = 4.5

    /// A simulator whose residuals are this share of the response's sd explains little.
    [<Literal>]
    let private Unexplained = 0.85

    /// Maxima within this of each other, in log likelihood, fit about as well.
    [<Literal>]
    let Tie = 2.0

    let private explainsLittle (landscape: Landscape) (spot: Spot) : bool =
        let rows = landscape.Rows
        landscape.Groups
        |> Array.forall (fun group ->
            let working = group.Members |> Array.map (fun row -> Observation.working group.Kind rows.Response[row])
            let misses = group.Members |> Array.map (ProfiledNoise.miss group rows spot.Fitted)
            not group.Kind.IsStudent
            && working.Length > 1
            && Statistics.rms misses > Unexplained * Statistics.sd working)

    /// `found` is the maximum that the result describes, and `best` the same off any plateau. A parameter with a prior
    /// of the user's is not named as idle or tangled, since the prior may be what pins it down. `pooled` says that all
    /// machines have the same parameters.
    let about (searched: Searched) (pooled: bool) (found: Finished) (best: Finished) : Warning list =
        let landscape = searched.Landscape
        let names = landscape.Simulator.ParameterNames
        let unstated = landscape.Free |> Array.filter (fun k -> landscape.Unknowns[k].IsNone)
        let idle = Indices.pick (unstated |> Array.filter (fun k -> best.Information.Effects[k] = 0.0)) names
        let tangled =
            Indices.pick (unstated |> Array.filter (fun k -> best.Information.Inflations[k, k] > Tangled)) names
        let wasSearched = unstated.Length > 0 && not (landscape.Simulator.IsLinearIn(fun _ -> true))
        let written (one: Finished) =
            listed [ for k in landscape.Free -> $"{names[k]} = {show one.Peak.Parameters[k]}" ]
        let rival =
            searched.Found
            |> Array.tryFind (fun other -> other.Merit > best.Merit - Tie && Maxima.isFar landscape found other)
        [ if idle.Length > 0 then
              $"The simulator does not change with {listed idle} on these data, so the result there is only a guess. "
              + "Fix it with [[fix]], or take it out."
              |> warn WarningKind.Identifiability
          if tangled.Length > 1 then
              $"The data cannot separate {listed tangled}: other combinations of them fit as well. "
              + "Fix one with [[fix]], or give it a prior."
              |> warn WarningKind.Identifiability
          if wasSearched && not best.AtRest && best.Information.Promise > ShortBy then
              $"The search for the best fit stopped short, at {written best}, so the result may be far off. "
              + "Give values nearer the truth with [[start]], or rescale the inputs."
              |> warn WarningKind.Search
          elif wasSearched && pooled && explainsLittle landscape best.Peak then
              $"At the best values found ({written best}), the simulator explains little of the data. "
              + "If you know better ones, give them with [[start]]."
              |> warn WarningKind.PoorFit
          elif searched.Unsure then
              "The search for the best fit was still finding better optima when its budget ran out, so there may be a "
              + "better one. See whether another seed agrees, or narrow the priors."
              |> warn WarningKind.Search
          if rival.IsSome && tangled.Length = 0 && idle.Length = 0 then
              $"Quite different values fit about as well ({written rival.Value}), and the result describes only those "
              + $"near {written best}. Choose with [[start]], or with a bounded prior."
              |> warn WarningKind.Search
          if landscape.Rows.Count < landscape.Free.Length + 3 then
              $"There are only {landscape.Rows.Count} rows, so the result rests on the priors more than on the data."
              |> warn WarningKind.FewData ]
