namespace Calib.Core

/// A value of the simulator's parameters for a whole fleet, in their unbounded coordinates.
[<NoEquality; NoComparison>]
type internal Latent =
    {
        /// One for each parameter: its value, or its population's mean.
        Theta: float[]
        /// Machine by machine, how far each varying parameter is from that mean. Empty where all are zero.
        Offsets: float[]
    }

/// The simulator at the rows: its value in column 0, and perhaps its derivative by each parameter's coordinate.
[<NoEquality; NoComparison>]
type internal Linearisation = { Latent: Latent; Output: Matrix }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Latent =
    let origin (priors: FleetPriors) : Latent = { Theta = FleetPriors.origin priors; Offsets = [||] }

    let offset (priors: FleetPriors) (latent: Latent) (machine: int) (varying: int) : float =
        if latent.Offsets.Length = 0 then
            0.0
        else
            latent.Offsets[machine * priors.Varying.Length + varying]

    /// One machine's coordinates.
    let ofMachine (priors: FleetPriors) (latent: Latent) (machine: int) : float[] =
        let own = Array.copy latent.Theta
        for a in 0 .. priors.Varying.Length - 1 do
            own[priors.Varying[a]] <- own[priors.Varying[a]] + offset priors latent machine a
        own

    /// from + share * (towards - from).
    let between (from: Latent) (share: float) (towards: Latent) : Latent =
        let offsets = if from.Offsets.Length = 0 then Array.zeroCreate towards.Offsets.Length else from.Offsets
        { Theta = Vector.plus from.Theta share (Vector.minus towards.Theta from.Theta)
          Offsets = Vector.plus offsets share (Vector.minus towards.Offsets offsets) }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Linearisation =
    /// Fills `count` rows of the output from `first`, for one value of the coordinates.
    let evaluate
        (priors: FleetPriors)
        (coordinates: float[])
        (inputs: float[][])
        (first: int)
        (count: int)
        (output: Matrix)
        : unit =
        let values = coordinates |> Array.mapi (fun k u -> priors.Parameters[k].Transform.Value u)
        priors.Model.Simulator.Evaluate(Evaluation.create inputs first count values output)
        for k in 0 .. output.Columns - 2 do
            let slope = priors.Parameters[k].Transform.Slope coordinates[k]
            if slope <> 1.0 then
                for row in first .. first + count - 1 do
                    output[row, 1 + k] <- slope * output[row, 1 + k]

    let private run (columns: int) (workspace: Workspace) (setup: FleetProblem) (latent: Latent) : Linearisation =
        let rows, output = setup.Rows, workspace.Matrix(setup.Rows.Count, columns)
        if latent.Offsets.Length = 0 then
            evaluate setup.Priors latent.Theta rows.Inputs 0 rows.Count output
        else
            for machine in 0 .. rows.Machines - 1 do
                evaluate
                    setup.Priors
                    (Latent.ofMachine setup.Priors latent machine)
                    rows.Inputs
                    rows.Starts[machine]
                    (rows.SizeOf machine)
                    output
        { Latent = latent; Output = output }

    let at (workspace: Workspace) (setup: FleetProblem) (latent: Latent) : Linearisation =
        run (1 + latent.Theta.Length) workspace setup latent

    /// Without derivatives, which holds the parameters still.
    let pinned (workspace: Workspace) (setup: FleetProblem) (latent: Latent) : Linearisation =
        run 1 workspace setup latent

    let isPinned (linearisation: Linearisation) : bool = linearisation.Output.Columns = 1

    let residuals (setup: FleetProblem) (linearisation: Linearisation) : float[] =
        let result = Array.zeroCreate setup.Rows.Count
        for row in 0 .. result.Length - 1 do
            result[row] <- setup.Rows.Response[row] - linearisation.Output[row, 0]
        result

    /// The residuals that the linearised simulator would leave at another value.
    let linearResiduals (setup: FleetProblem) (linearisation: Linearisation) (latent: Latent) : float[] =
        let result = residuals setup linearisation
        for machine in 0 .. setup.Rows.Machines - 1 do
            let step =
                Vector.minus
                    (Latent.ofMachine setup.Priors latent machine)
                    (Latent.ofMachine setup.Priors linearisation.Latent machine)
            for k in 0 .. step.Length - 1 do
                if step[k] <> 0.0 then
                    for row in setup.Rows.Starts[machine] .. setup.Rows.Starts[machine + 1] - 1 do
                        result[row] <- result[row] - linearisation.Output[row, 1 + k] * step[k]
        result
