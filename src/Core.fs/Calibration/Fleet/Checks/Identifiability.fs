namespace Calib.Core

open System

/// Warnings about parameters that the data cannot pin down.
[<RequireQualifiedAccess>]
module internal Identifiability =
    /// From the simulator's gradient at the preliminary fit. A parameter with a prior of the user's is left out of the
    /// first two, since the prior may be what pins it down.
    let ofSimulator (priors: FleetPriors) (rows: Rows) (preliminary: Preliminary) : Warning list =
        let names = priors.Model.Simulator.ParameterNames
        let unstated (test: int -> bool) =
            priors.Free
            |> Array.filter (fun k -> test k && (Priors.tryFind priors.Model.Priors names[k]).IsNone)
            |> fun found -> Indices.pick found names
        let idle, tangled =
            unstated (fun k -> not (Double.IsFinite preliminary.Reach[k])),
            unstated (fun k -> preliminary.Inflation[k] > 1e9)
        let searched = (unstated (fun _ -> true)).Length > 0 && not (priors.Model.Simulator.IsLinearIn(fun _ -> true))
        let written (values: float[]) =
            listed (FleetPriors.calibrated priors |> Array.map (fun k -> names[k] + " = " + show values[k]))
        [ if idle.Length > 0 then
              "The simulator does not change with "
              + listed idle
              + " on these data, so the result there is only a guess. Fix it with [[fix]], or take it out."
              |> warn WarningKind.Identifiability
          if tangled.Length > 1 then
              "The data cannot separate "
              + listed tangled
              + ": other combinations of them fit as well. Fix one with [[fix]], or give it a prior."
              |> warn WarningKind.Identifiability
          if searched && preliminary.Unfinished then
              "The search for the best fit stopped short, at "
              + written preliminary.Values
              + ", so the result may be far off. Give values nearer the truth with [[start]], or rescale the inputs."
              |> warn WarningKind.Search
          elif searched && priors.Varying.Length = 0 && preliminary.Residual > 0.85 * Statistics.sd rows.Response then
              "At the best values found ("
              + written preliminary.Values
              + "), the simulator explains little of the data. If you know better ones, give them with [[start]]."
              |> warn WarningKind.PoorFit
          match preliminary.Rival with
          | Some rival when tangled.Length = 0 && idle.Length = 0 ->
              "Quite different values fit about as well ("
              + written rival
              + "), and the result describes only those near "
              + written preliminary.Values
              + ". Choose with [[start]], or with a bounded prior."
              |> warn WarningKind.Search
          | _ -> ()
          if rows.Count < (FleetPriors.calibrated priors).Length + 3 then
              "There are only "
              + string rows.Count
              + " rows, so the result rests on the priors more than on the data."
              |> warn WarningKind.FewData ]

    /// A parameter and the discrepancy cannot be told apart when the discrepancy widens its posterior many times over,
    /// to an sd of more than a twentieth of its value.
    let ofDiscrepancy (located: Located) (estimates: Estimate[]) : Warning list =
        let problem = located.Problem
        let hypers = problem.Read located.Modes[0].Point
        if hypers.Own.Length = 0 || problem.Model.Fields.Orthogonal then
            []
        else
            use workspace = new Workspace(true)
            let bare =
                Elimination.solve
                    workspace
                    problem
                    (Fields.create workspace problem { hypers with Own = [||]; Common = [||] })
                    (Linearisation.at workspace problem located.Latent)
            let variances = (LinearPrediction.parameters problem bare).Variances
            let widening (k: int) = Mixture.sd estimates[k].Marginal / sqrt variances[k]
            match
                Indices.indicesWhere (FleetPriors.calibrated problem.Priors).Length (fun k ->
                    widening k > 4.0 && estimates[k].Sd > 0.05 * abs estimates[k].Mean)
            with
            | [||] -> []
            | found ->
                [ "The data cannot tell "
                  + listed (found |> Array.map (fun k -> estimates[k].Name))
                  + " from the discrepancy, which leaves the interval wide. Predictions inside the data do not suffer. For a value that means the best fit, use [[orthogonal]]."
                  |> warn WarningKind.Identifiability ]
