namespace Calib.Core

/// All that a joint calibration needs to predict, as plain data.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal JointSnapshot =
    {
        Kernel: Kernel
        /// The discrepancy's inputs.
        Places: string[]
        Fbc: bool
        Priors: (string * Prior)[]
        Jitter: float
        Columns: (string * float[])[]
        Response: float[]
        Runs: (string * float[])[]
        Output: float[]
        /// The names of a node's entries.
        Quantities: string[]
        Best: float[]
        Nodes: float[][]
    }

[<RequireQualifiedAccess>]
module internal JointSnapshots =
    /// None for another kind of model.
    let take (posterior: Posterior) : JointSnapshot option =
        match posterior.Fitted with
        | :? JointPosterior as joint ->
            let model = joint.Target.Model
            Some
                { Kernel = model.Kernel
                  Places = JointLayout.names joint.Target.Layout.Places
                  Fbc = model.Fbc
                  Priors = Array.distinctBy fst model.Priors
                  Jitter = joint.Jitter
                  Columns = joint.Data.Field
                  Response = joint.Data.Response
                  Runs = joint.Data.Runs
                  Output = joint.Data.Output
                  Quantities = joint.Target.Coordinates |> Array.map (fun one -> one.Scaling.Name)
                  Best = joint.Best
                  Nodes = joint.Nodes }
        | _ -> None

    let restore (saved: JointSnapshot) (findings: FindingsSnapshot) : Result<Posterior, string> =
        attempt (fun () ->
            let model: JointModel =
                { JointModel.standard with
                    Kernel = saved.Kernel
                    Inputs = Some saved.Places
                    Fbc = saved.Fbc
                    Priors = saved.Priors }
            let data = orRefuse (JointData.create saved.Columns saved.Response saved.Runs saved.Output)
            let target = JointTarget(model, JointLayout.create model data)
            let isWhole (node: float[]) = node.Length = target.Coordinates.Length
            if saved.Nodes.Length = 0 || not (isWhole saved.Best && Array.forall isWhole saved.Nodes) then
                refuse "The draws are not of this model's quantities."
            FindingsSnapshots.around findings (JointPosterior(target, data, saved.Jitter, saved.Nodes, saved.Best)))
