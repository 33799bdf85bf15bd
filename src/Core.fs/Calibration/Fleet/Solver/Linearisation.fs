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

/// Which of the parameters are held still, and not integrated out with the fields.
[<RequireQualifiedAccess>]
type internal Held =
    | Nothing
    /// Those that the machines share, and the means of the others.
    | Population
    | Everything

/// The simulator at the rows, on the scale of their noise: its value in column 0 and, unless everything is held, its
/// derivative by each parameter's coordinate.
[<NoEquality; NoComparison>]
type internal Linearisation = { Latent: Latent; Held: Held; Output: Matrix }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Latent =
    let origin (priors: FleetPriors) : Latent =
        { Theta = FleetPriors.coordinates priors priors.Preliminary; Offsets = [||] }

    let offset (priors: FleetPriors) (latent: Latent) (machine: int) (varying: int) : float =
        if latent.Offsets.Length = 0 then
            0.0
        else
            latent.Offsets[machine * priors.Varying.Length + varying]

    let offsets (priors: FleetPriors) (latent: Latent) (machine: int) : float[] =
        Array.init priors.Varying.Length (offset priors latent machine)

    /// One machine's coordinates.
    let ofMachine (priors: FleetPriors) (latent: Latent) (machine: int) : float[] =
        let own = Array.copy latent.Theta
        for a in 0 .. priors.Varying.Length - 1 do
            own[priors.Varying[a]] <- own[priors.Varying[a]] + offset priors latent machine a
        own

    /// Machine by machine, the coordinates of the varying parameters.
    let ownValues (priors: FleetPriors) (latent: Latent) : float[] =
        latent.Offsets
        |> Array.mapi (fun i offset -> offset + latent.Theta[priors.Varying[i % priors.Varying.Length]])

    /// The inverse of `ownValues`.
    let ofOwnValues (priors: FleetPriors) (theta: float[]) (own: float[]) : Latent =
        { Theta = theta
          Offsets = own |> Array.mapi (fun i value -> value - theta[priors.Varying[i % priors.Varying.Length]]) }

    /// Of some of the machines.
    let pick (priors: FleetPriors) (machines: int[]) (latent: Latent) : Latent =
        { latent with Offsets = Array.collect (offsets priors latent) machines }

    /// from + share * (towards - from).
    let between (from: Latent) (share: float) (towards: Latent) : Latent =
        let offsets = if from.Offsets.Length = 0 then Array.zeroCreate towards.Offsets.Length else from.Offsets
        { Theta = Vector.plus from.Theta share (Vector.minus towards.Theta from.Theta)
          Offsets = Vector.plus offsets share (Vector.minus towards.Offsets offsets) }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Linearisation =
    /// The job with the problem's accuracy and cancellation.
    let inline private within (problem: FleetProblem) (job: Evaluation) : Evaluation =
        { job with Accuracy = problem.Accuracy; Cancellation = problem.Cancellation }

    /// Takes logarithms where the noise is lognormal: of the first `values` columns, with the rest as their slopes.
    let private toWorkingScale (responses: ResponseModel[]) (values: int) (job: Evaluation) : unit =
        if responses |> Array.exists (fun response -> response.Observation.IsLogNormal) then
            let output = job.Output
            for row in job.First .. job.First + job.Count - 1 do
                if responses[job.ResponseOf row].Observation.IsLogNormal then
                    for k in values .. output.Columns - 1 do
                        output[row, k] <- output[row, k] / output[row, 0]
                    for k in 0 .. values - 1 do
                        output[row, k] <- log output[row, k]

    /// Does a job at one value of the coordinates, which takes the place of its parameters.
    let evaluate (problem: FleetProblem) (coordinates: float[]) (job: Evaluation) : unit =
        let priors = problem.Priors
        priors.Model.Simulator.Evaluate(within problem { job with Parameters = FleetPriors.values priors coordinates })
        toWorkingScale priors.Model.Responses 1 job
        for k in 0 .. job.Output.Columns - 2 do
            let slope = priors.Parameters[k].Transform.Slope coordinates[k]
            if slope <> 1.0 then
                for row in job.First .. job.First + job.Count - 1 do
                    job.Output[row, 1 + k] <- slope * job.Output[row, 1 + k]

    /// One machine's values at a set of parameters in each lane, as in `Simulator.EvaluateMany`.
    let evaluateMany (problem: FleetProblem) (machine: int) (parameters: float[]) (output: Matrix) : unit =
        let job = within problem (Rows.evaluation problem.Rows machine parameters output)
        problem.Model.Simulator.EvaluateMany job
        toWorkingScale problem.Model.Responses output.Columns job

    let holding (held: Held) (workspace: Workspace) (problem: FleetProblem) (latent: Latent) : Linearisation =
        let rows = problem.Rows
        let output = workspace.Matrix(rows.Count, (if held.IsEverything then 1 else 1 + latent.Theta.Length))
        if latent.Offsets.Length = 0 then
            Array.iter (evaluate problem latent.Theta) (Rows.evaluations rows [||] output)
        else
            for machine in 0 .. rows.Machines - 1 do
                evaluate
                    problem
                    (Latent.ofMachine problem.Priors latent machine)
                    (Rows.evaluation rows machine [||] output)
        { Latent = latent; Held = held; Output = output }

    let at (workspace: Workspace) (problem: FleetProblem) (latent: Latent) : Linearisation =
        holding Held.Nothing workspace problem latent

    /// Without derivatives, which holds the parameters still.
    let pinned (workspace: Workspace) (problem: FleetProblem) (latent: Latent) : Linearisation =
        holding Held.Everything workspace problem latent

    /// The linearised simulator at another value.
    let linearValues (problem: FleetProblem) (linearisation: Linearisation) (latent: Latent) : float[] =
        let rows = problem.Rows
        let output = linearisation.Output
        let result = Matrix.column output 0
        for machine in 0 .. (if linearisation.Held.IsEverything then -1 else rows.Machines - 1) do
            let here = Latent.ofMachine problem.Priors latent machine
            let around = Latent.ofMachine problem.Priors linearisation.Latent machine
            for k in 0 .. here.Length - 1 do
                let step = here[k] - around[k]
                if step <> 0.0 then
                    for row in rows.Starts[machine] .. rows.Starts[machine + 1] - 1 do
                        result[row] <- result[row] + output[row, 1 + k] * step
        result

    /// Of the working rows.
    let residuals (problem: FleetProblem) (linearisation: Linearisation) : float[] =
        Vector.minus problem.Working.Values (Matrix.column linearisation.Output 0)
