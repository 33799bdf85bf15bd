namespace Calib.Core

/// What the machines of a fleet have in common, beyond the simulator.
[<RequireQualifiedAccess>]
type Discrepancy =
    /// A field common to all machines, and each machine's own: Model 2 of Lam (2019).
    | Shared
    /// Each machine's own field, with hyperparameters in common: Model 1 of Lam (2019).
    | Pooled
    /// Each machine is fitted alone, with its own parameters and hyperparameters.
    | Individual
    /// No discrepancy: the simulator and noise.
    | Absent

/// Whether the discrepancy grows with the simulator's output.
[<RequireQualifiedAccess>]
type Scale =
    /// Both, weighed by their evidence.
    | Auto
    /// The same size everywhere.
    | Additive
    /// In proportion to the simulator at a preliminary least-squares estimate.
    | Relative

/// How the posterior is computed.
[<RequireQualifiedAccess>]
type Method =
    /// Nested Laplace approximations, checked, with MCMC in their place where they are poor.
    | Auto
    /// Nested Laplace approximations, checked, with a warning where they are poor.
    | Inla
    /// Markov chain Monte Carlo.
    | Mcmc

/// A simulator, a discrepancy, priors, and how to compute with them.
[<NoEquality; NoComparison>]
type FleetModel =
    internal
        {
            Simulator: Simulator
            Discrepancy: Discrepancy
            Varying: string[]
            /// None for the simulator's inputs.
            Inputs: string[] option
            /// None for `Auto`, or `Additive` under the preset.
            Scale: Scale option
            /// Several are weighed by their evidence.
            Kernels: Kernel[]
            Orthogonal: bool
            Lam2019: bool
            /// The first entry for a name counts.
            Priors: (string * Prior)[]
            Starts: (string * float)[]
            /// Empty unless the fields are finite elements on a given mesh.
            Knots: float[]
            Integration: Integration
            Method: Method
            Sampling: Sampling
            Seed: int
        }

/// Makes `FleetModel` values. Names are checked against the simulator and the data when the model is fitted.
[<RequireQualifiedAccess>]
module FleetModel =
    /// The shared discrepancy with a Matern 3/2 kernel, both scales, and weak priors that follow the data's scale.
    let create (simulator: Simulator) : FleetModel =
        { Simulator = simulator
          Discrepancy = Discrepancy.Shared
          Varying = [||]
          Inputs = None
          Scale = None
          Kernels = [| Kernel.matern32 |]
          Orthogonal = false
          Lam2019 = false
          Priors = [||]
          Starts = [||]
          Knots = [||]
          Integration = Integration.Auto
          Method = Method.Auto
          Sampling = Sampling.standard
          Seed = 1 }

    /// Chooses the discrepancy.
    let withDiscrepancy (discrepancy: Discrepancy) (model: FleetModel) : FleetModel =
        { model with Discrepancy = discrepancy }

    /// These parameters differ between machines, each with a population whose mean and spread are inferred.
    let withVarying (parameters: string seq) (model: FleetModel) : FleetModel =
        { model with Varying = Array.distinct (Array.ofSeq parameters) }

    /// The columns that the discrepancy depends on, in place of the simulator's inputs.
    let withInputs (inputs: string seq) (model: FleetModel) : FleetModel =
        { model with Inputs = Some(Array.distinct (Array.ofSeq inputs)) }

    /// Chooses the discrepancy's scale.
    let withScale (scale: Scale) (model: FleetModel) : FleetModel = { model with Scale = Some scale }

    /// The discrepancy's kernel. Several are weighed by their evidence.
    let withKernels (kernels: Kernel seq) (model: FleetModel) : FleetModel =
        if Seq.isEmpty kernels then
            invalidArg (nameof kernels) "Give at least one kernel."
        if Seq.length kernels > 1 && Seq.exists Kernel.hasFreePower kernels then
            invalidArg (nameof kernels) "A kernel whose power is inferred cannot be weighed against others."
        { model with Kernels = Array.ofSeq kernels }

    /// Makes the discrepancy orthogonal to the simulator's gradient (Plumlee 2017), so that the parameters mean
    /// the best fit over the measured inputs.
    let orthogonal (model: FleetModel) : FleetModel = { model with Orthogonal = true }

    /// The priors and additive scale of Lam (2019), where nothing else is set.
    let lam2019 (model: FleetModel) : FleetModel = { model with Lam2019 = true }

    /// The prior of a simulator parameter or a hyperparameter, such as `noise.sd`, `own.variance` or `a.spread`.
    let withPrior (name: string) (prior: Prior) (model: FleetModel) : FleetModel =
        { model with Priors = Array.append [| name, prior |] model.Priors }

    /// Where the search for a parameter begins.
    let withStart (name: string) (value: float) (model: FleetModel) : FleetModel =
        { model with Starts = Array.append [| name, value |] model.Starts }

    /// Computes every field by finite elements on these knots, in place of the exact solution.
    let withKnots (knots: float seq) (model: FleetModel) : FleetModel =
        { model with Knots = Array.sort (Array.distinct (Array.ofSeq knots)) }

    /// Chooses how the hyperparameters are integrated out.
    let withIntegration (integration: Integration) (model: FleetModel) : FleetModel =
        { model with Integration = integration }

    /// Chooses between Laplace approximations and MCMC.
    let withMethod (method: Method) (model: FleetModel) : FleetModel = { model with Method = method }

    /// Sets up the chains, for when MCMC is used.
    let withSampling (sampling: Sampling) (model: FleetModel) : FleetModel = { model with Sampling = sampling }

    /// The seed of everything random. The default is 1.
    let withSeed (seed: int) (model: FleetModel) : FleetModel = { model with Seed = seed }

    let internal discrepancyName (discrepancy: Discrepancy) : string =
        match discrepancy with
        | Discrepancy.Shared -> "shared"
        | Discrepancy.Pooled -> "pooled"
        | Discrepancy.Individual -> "individual"
        | Discrepancy.Absent -> "none"

    let internal scaleName (relative: bool) : string = if relative then "relative" else "additive"

    /// Whether each scale to be tried is relative.
    let internal scales (model: FleetModel) : bool[] =
        match defaultArg model.Scale (if model.Lam2019 then Scale.Additive else Scale.Auto) with
        | _ when model.Discrepancy = Discrepancy.Absent -> [| false |]
        | Scale.Additive -> [| false |]
        | Scale.Relative -> [| true |]
        | Scale.Auto -> [| false; true |]

    let internal places (model: FleetModel) : string[] = defaultArg model.Inputs model.Simulator.InputNames

    let internal allInputs (model: FleetModel) : string[] =
        Array.distinct (Array.append model.Simulator.InputNames (places model))

    let private checkMesh (model: FleetModel) (data: FleetData) : unit =
        if
            (places model).Length <> 1
            || model.Kernels |> Array.exists (fun kernel -> kernel.Shape <> Kernel.matern32.Shape)
        then
            refuse
                "[[knots]] needs a matern32 discrepancy over one input. Leave it out, and the mesh is chosen from the data."
        let x = Columns.find data.Columns (places model).[0]
        if model.Knots.Length > 5000 || not (Vector.allFinite model.Knots) then
            refuse "[[knots]] takes at most 5000 finite knots."
        if Array.min x < model.Knots[0] || Array.max x > Array.last model.Knots then
            refuse (
                "The knots must reach over the data, which span "
                + show (Array.min x)
                + " to "
                + show (Array.max x)
                + ". Widen [[knots]]."
            )

    /// Checks the model against the data, and simplifies what those data cannot inform, with a note for each change.
    let internal adapt (data: FleetData) (model: FleetModel) : FleetModel * string list =
        let parameters, machines = model.Simulator.ParameterNames, max 1 data.Labels.Length
        for name in Array.append model.Varying (Array.map fst model.Starts) do
            if not (Array.contains name parameters) then
                refuse (
                    "'" + name + "' is not a parameter of the simulator. Its parameters are: " + listed parameters + "."
                )
        if model.Varying.Length > 0 && machines < 2 then
            refuse "[[vary]] needs at least two machines. Name their column with [[machine]]."
        if model.Varying.Length > 0 && model.Discrepancy = Discrepancy.Individual then
            refuse
                "Under [[model individual]] every parameter is already each machine's own. Leave out [[vary]], or choose another model."
        let moving, constant =
            places model |> Array.partition (fun name -> Statistics.span (Columns.find data.Columns name) > 0.0)
        let discrepancy, notes =
            match model.Discrepancy with
            | Discrepancy.Absent -> Discrepancy.Absent, []
            | Discrepancy.Individual when moving.Length = 0 ->
                refuse "[[model individual]] needs an input that varies. Name one with [[inputs]]."
            | _ when moving.Length = 0 ->
                Discrepancy.Absent,
                [ "No input varies, so the model has no discrepancy. Name its inputs with [[inputs]] to give it one." ]
            | Discrepancy.Shared when machines = 1 ->
                Discrepancy.Pooled, [ "With one machine there is one discrepancy, named own." ]
            | Discrepancy.Individual when machines = 1 -> Discrepancy.Pooled, []
            | other -> other, []
        let adapted =
            { model with
                Discrepancy = discrepancy
                Inputs = Some(if discrepancy = Discrepancy.Absent then [||] else moving) }
        let dropped =
            if constant.Length > 0 && discrepancy <> Discrepancy.Absent then
                [ "The discrepancy leaves out " + listed constant + ", which is the same in every row." ]
            else
                []
        if model.Knots.Length > 0 && discrepancy <> Discrepancy.Absent then
            checkMesh adapted data
        (if discrepancy = Discrepancy.Absent then
             { adapted with Knots = [||]; Kernels = [| Kernel.matern32 |] }
         else
             adapted),
        notes @ dropped
