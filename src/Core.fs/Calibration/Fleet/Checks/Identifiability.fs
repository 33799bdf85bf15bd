namespace Calib.Core

/// Warnings about parameters that the data cannot pin down.
[<RequireQualifiedAccess>]
module internal Identifiability =
    /// A parameter and the discrepancy cannot be told apart when the discrepancy widens its posterior many times over,
    /// to an sd of more than a twentieth of its value.
    let ofDiscrepancy (located: Located) (estimates: Estimate[]) : Warning list =
        let problem = { located.Problem with Totals = None }
        let share = located.Problem.Totals |> Option.fold (fun _ all -> float problem.Rows.Count / float all.Rows) 1.0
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
            let widening (k: int) = Mixture.sd estimates[k].Marginal / sqrt (share * variances[k])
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
