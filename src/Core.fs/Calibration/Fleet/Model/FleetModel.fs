namespace Calib.Core

/// How the posterior is computed.
[<RequireQualifiedAccess>]
type Method =
    /// Nested Laplace approximations, checked and corrected, with MCMC in their place where they stay poor.
    | Auto
    /// Nested Laplace approximations, checked and corrected, with a warning where they stay poor.
    | Inla
    /// Markov chain Monte Carlo.
    | Mcmc

/// One response of a model, as the data have it.
[<NoEquality; NoComparison>]
type internal ResponseModel =
    {
        /// What goes before the names of its hyperparameters: nothing, unless there are several responses.
        Prefix: string
        Observation: Observation
        /// A typical sd, where every row has its own.
        KnownSd: float option
    }

/// A simulator, a population, a discrepancy and an observation, with priors and how to compute.
[<NoEquality; NoComparison>]
type FleetModel =
    internal
        {
            Simulator: Simulator
            Population: Population
            Fields: DiscrepancyFields
            /// Each for the response of that name, or for all others. The first entry for a response counts.
            Observations: (string option * Observation)[]
            /// Set from the data, by `FleetModel.adapt`.
            Responses: ResponseModel[]
            Lam2019: bool
            /// The first entry for a name counts.
            Priors: (string * Prior)[]
            Starts: (string * float)[]
            /// The starts are an earlier fit's optimum, so one round of searches only has to confirm it.
            StartsAreFitted: bool
            Integration: Integration
            Method: Method
            Sampling: Sampling
            Seed: int
        }

    member internal this.Discrepancy: Discrepancy = this.Fields.Form
    member internal this.Varying: string[] = this.Population.Varying

/// Makes `FleetModel` values. Names are checked against the simulator and the data when the model is fitted.
[<RequireQualifiedAccess>]
module FleetModel =
    /// Constant noise, both fields with a Matern 3/2 kernel on both scales, and weak priors that follow the data's scale.
    /// The fit drops the common field, or a scale, where that spoils the forecast of held-out rows.
    let create (simulator: Simulator) : FleetModel =
        { Simulator = simulator
          Population = Population.independent []
          Fields = DiscrepancyFields.standard
          Observations = [||]
          Responses = [| { Prefix = ""; Observation = Observation.Constant; KnownSd = None } |]
          Lam2019 = false
          Priors = [||]
          Starts = [||]
          StartsAreFitted = false
          Integration = Integration.Auto
          Method = Method.Auto
          Sampling = Sampling.standard
          Seed = 1 }

    /// A model's discrepancy, to give to another.
    let fields (model: FleetModel) : DiscrepancyFields = model.Fields

    /// Replaces the discrepancy, with its inputs, scale and kernels.
    let withFields (fields: DiscrepancyFields) (model: FleetModel) : FleetModel = { model with Fields = fields }

    /// Chooses the discrepancy.
    let withDiscrepancy (discrepancy: Discrepancy) (model: FleetModel) : FleetModel =
        { model with Fields.Form = discrepancy; Fields.CommonIsOptional = false }

    /// Says which parameters differ between machines, and whether they are correlated.
    let withPopulation (population: Population) (model: FleetModel) : FleetModel =
        { model with Population = population }

    /// These parameters differ between machines, each with a population whose mean and spread are inferred.
    let withVarying (parameters: string seq) (model: FleetModel) : FleetModel =
        withPopulation (Population.independent parameters) model

    /// The noise of the response of that name, or of every response that has no other.
    let withObservation (response: string option) (observation: Observation) (model: FleetModel) : FleetModel =
        { model with Observations = Array.append [| response, observation |] model.Observations }

    /// The columns that the discrepancy depends on, in place of the simulator's inputs.
    let withInputs (inputs: string seq) (model: FleetModel) : FleetModel =
        { model with Fields.Inputs = Some(Array.distinct (Array.ofSeq inputs)) }

    /// Chooses the discrepancy's scale.
    let withScale (scale: Scale) (model: FleetModel) : FleetModel = { model with Fields.Scale = Some scale }

    /// The discrepancy's kernel. Several are weighed by their evidence.
    let withKernels (kernels: Kernel seq) (model: FleetModel) : FleetModel =
        if Seq.isEmpty kernels then
            invalidArg (nameof kernels) "Give at least one kernel."
        if Seq.length kernels > 1 && Seq.exists Kernel.hasFreePower kernels then
            invalidArg (nameof kernels) "A kernel whose power is inferred cannot be weighed against others."
        { model with Fields.Kernels = Array.ofSeq kernels }

    /// Makes the discrepancy orthogonal to the simulator's gradient (Plumlee 2017), so that the parameters mean
    /// the best fit over the measured inputs.
    let orthogonal (model: FleetModel) : FleetModel = { model with Fields.Orthogonal = true }

    /// The priors, both fields and additive scale of Lam (2019), where nothing else is set.
    let lam2019 (model: FleetModel) : FleetModel = { model with Lam2019 = true; Fields.CommonIsOptional = false }

    /// Doubts that follow from the form of a study, such as its vague priors or its points beyond the data. Whoever
    /// repeats a published one cannot change its form, so there they are notes.
    let internal asWarningsOrNotes (model: FleetModel) (doubts: Warning list) : Warning list * string list =
        if model.Lam2019 then [], textsOf doubts else doubts, []

    /// The prior of a simulator parameter or a hyperparameter, such as `noise.sd`, `own.variance` or `a.spread`.
    let withPrior (name: string) (prior: Prior) (model: FleetModel) : FleetModel =
        { model with Priors = Array.append [| name, prior |] model.Priors }

    /// Where the search for a parameter begins.
    let withStart (name: string) (value: float) (model: FleetModel) : FleetModel =
        { model with Starts = Array.append [| name, value |] model.Starts }

    /// Computes every field by finite elements on these knots, in place of the exact solution.
    let withKnots (knots: float seq) (model: FleetModel) : FleetModel =
        { model with Fields.Knots = Array.sort (Array.distinct (Array.ofSeq knots)) }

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

    /// Whether each scale to be tried is relative. Under lognormal noise the additive one already multiplies.
    let internal scales (model: FleetModel) : bool[] =
        match defaultArg model.Fields.Scale (if model.Lam2019 then Scale.Additive else Scale.Auto) with
        | _ when not model.Fields.HasOwn -> [| false |]
        | Scale.Relative -> [| true |]
        | Scale.Auto when model.Responses |> Array.exists (fun one -> not one.Observation.IsLogNormal) ->
            [| false; true |]
        | _ -> [| false |]

    let internal discrepancyInputs (model: FleetModel) : string[] =
        let isCategory (name: string) = model.Simulator.Splits |> Array.exists (fun split -> split.Input = name)
        model.Fields.Inputs
        |> Option.defaultWith (fun () -> model.Simulator.InputNames |> Array.filter (isCategory >> not))

    let internal allInputs (model: FleetModel) : string[] =
        Array.distinct (Array.append model.Simulator.InputNames (discrepancyInputs model))

    let internal rowsOf (model: FleetModel) (data: FleetData) : Rows =
        Rows.arrange model.Simulator.InputNames (discrepancyInputs model) data

    let private checkNames (data: FleetData) (model: FleetModel) : unit =
        let parameters = model.Simulator.ParameterNames
        for name in Array.append model.Varying (Array.map fst model.Starts) do
            if not (Array.contains name parameters) then
                refuse $"'{name}' is not a parameter of the simulator. Its parameters are: {listed parameters}."
        for name in Array.choose fst model.Observations do
            if data.Responses.Length > 0 && not (Array.contains name data.Responses) then
                refuse $"[[noise]] names '{name}', which is not a response. The responses are: {listed data.Responses}."
        if model.Varying.Length > 0 && data.Labels.Length < 2 then
            refuse "[[vary]] needs at least two machines. Name their column with [[machine]]."
        if model.Varying.Length > 0 && model.Discrepancy.IsIndividual then
            refuse
                "Under [[model individual]] every parameter is already each machine's own. Leave out [[vary]], or choose another model."
        if model.Population.Correlated && model.Varying.Length < 2 then
            refuse "[[correlated]] needs at least two parameters that differ between machines. Name them with [[vary]]."

    /// What the model says of each response of the data.
    let internal responsesOf (data: FleetData) (model: FleetModel) : ResponseModel[] =
        Array.init (max 1 data.Responses.Length) (fun response ->
            let rows = lazy (Indices.indicesWhere data.Count (fun row -> data.ResponseOf row = response))
            let isNamed (name: string) = data.Responses.Length = 0 || data.Responses[response] = name
            let observation =
                model.Observations
                |> Array.tryFind (fst >> Option.exists isNamed)
                |> Option.orElse (Array.tryFind (fst >> Option.isNone) model.Observations)
                |> Option.fold (fun _ -> snd) Observation.Constant
            match
                (if observation.IsLogNormal then rows.Value else [||])
                |> Array.filter (fun row -> data.Response[row] <= 0.0)
            with
            | [||] -> ()
            | wrong ->
                refuse (
                    $"[[noise lognormal]] needs values above 0, and there is {show data.Response[wrong[0]]} at "
                    + FleetData.whereabouts data wrong
                    + ". Write a value under a limit of detection like <0.5, or try [[noise combined]]."
                )
            let sds = if data.Sds.Length = 0 then [||] else Indices.pick rows.Value data.Sds
            { Prefix = if data.Which.Length = 0 then "" else data.Responses[response] + "."
              Observation = observation
              KnownSd = if sds.Length > 0 && Vector.allFinite sds then Some(Statistics.rms sds) else None })

    /// Checks the model against the data, and simplifies what those data cannot inform, with a note for each change.
    let internal adapt (data: FleetData) (model: FleetModel) : FleetModel * string list =
        FleetData.checkEnough data.Response
        checkNames data model
        MachineSchedules.check model.Simulator data
        let fields, notes = DiscrepancyFields.adapt data (discrepancyInputs model) model.Fields
        { model with
            Simulator = MachineSchedules.costed model.Simulator data
            Fields = fields
            Responses = responsesOf data model
            Priors = Array.distinctBy fst (Array.append model.Priors model.Simulator.Traits.Priors) },
        notes @ MachineSchedules.notes model.Simulator data
