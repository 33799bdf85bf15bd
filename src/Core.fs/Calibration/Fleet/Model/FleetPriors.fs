namespace Calib.Core

open System

/// One value of all the hyperparameters of a fleet. The noise and the fields have an entry for each response.
[<NoEquality; NoComparison>]
type internal FleetHyperparameters =
    {
        Noise: NoiseParameters[]
        /// Empty where there is no such field.
        Own: FieldParameters[]
        Common: FieldParameters[]
        Population: PopulationParameters
    }

/// Everything that a fleet model infers, with its priors.
[<NoEquality; NoComparison>]
type internal FleetPriors =
    {
        Model: FleetModel
        /// The priors that the fit chose, which apply where the model gives none.
        Defaults: (string * Prior)[]
        /// The preliminary least-squares values of the parameters.
        Preliminary: float[]
        /// The values near which a bounded parameter's spread is in the parameter's own units.
        Centres: float[]
        Parameters: Unknown[]
        Free: int[]
        Varying: int[]
        /// Each free parameter's prior as a normal, near a given coordinate.
        LocalNormals: (float -> struct (float * float))[]
        Declared: Hyperparameter[]
        /// The prior of each declared one.
        Stated: Unknown[]
        /// The same, with those that have no effect held still.
        Hyperparameters: Unknown[]
        FreeHyperparameters: int[]
        /// The sds whose prior is the thesis's on log tau, each with the length that it moves with.
        Coupled: (int * int)[]
    }

    /// What each coordinate of a point of the hyperparameters stands for.
    member this.Coordinates: Hyperparameter[] = Indices.pick this.FreeHyperparameters this.Declared

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FleetPriors =
    /// sqrt 3 / kappa, at the thesis's kappa of sqrt 6.
    let private thesisLength = sqrt 0.5

    /// The variance of the thesis's priors on log tau and log kappa.
    [<Literal>]
    let private ThesisVariance = 10.0

    /// A Matern 3/2 field's sd is 1 / (2 kappa^1.5 tau).
    [<Literal>]
    let private SdByLength = 1.5

    /// The noise, then the fields, of each response in turn; then the population.
    let private declareWith (model: FleetModel) (kernel: Kernel) (units: float[]) : Declaration<FleetHyperparameters> =
        let ofResponse (index: int) (response: ResponseModel) =
            Declaration.map2
                (fun noise (own, common) -> noise, own, common)
                (Observation.declare response.Observation response.KnownSd)
                (DiscrepancyFields.declare (FleetModel.discrepancyInputs model) kernel model.Fields)
            |> Declaration.ofResponse index response.Prefix
        let combine (responses: (NoiseParameters * FieldParameters option * FieldParameters option)[]) population =
            let inline fields (isThere: bool) pick : FieldParameters[] =
                if isThere then
                    Array.init responses.Length (fun k -> Option.get (pick responses[k]))
                else
                    [||]
            let common = fields model.Fields.HasCommon (fun (_, _, field) -> field)
            { Noise = Array.init responses.Length (fun k -> let noise, _, _ = responses[k] in noise)
              Own = fields model.Fields.HasOwn (fun (_, field, _) -> field)
              Common = if common |> Array.exists (fun field -> field.Sd > 0.0) then common else [||]
              Population = population }
        Declaration.map2
            combine
            (Declaration.all (Array.mapi ofResponse model.Responses))
            (Population.declare model.Population (Priors.tryFind model.Priors >> Option.isSome) units)

    let declared (model: FleetModel) : Hyperparameter[] =
        (declareWith model model.Fields.Kernels[0] [||]).Hyperparameters

    /// Table 4.2 of Lam (2019). Independent normals on log tau and log kappa are a lognormal length, and a lognormal
    /// sd whose centre moves with the length.
    let thesis (model: FleetModel) : (string * Prior)[] =
        let variance = if model.Discrepancy.IsShared then 0.04 else 0.08
        let hyperparameter (one: Hyperparameter) =
            match one.Owner, one.Role with
            | Owner.Noise, Role.Sd ->
                Some(
                    model.Responses[one.Response].Prefix + "noise.variance",
                    Prior.inverseGamma (181.0 / 19.0) (81.0 / 95000.0)
                )
            | _, Role.Sd -> Some(one.Name, DefaultPriors.about (sqrt ThesisVariance) (sqrt variance))
            | _, Role.Length _ -> Some(one.Name, DefaultPriors.about (sqrt ThesisVariance) thesisLength)
            | _ -> None
        Array.append
            (model.Simulator.ParameterNames |> Array.map (fun name -> name, Prior.normal 0.0 (sqrt 1000.0)))
            (Array.choose hyperparameter (declared model))

    /// A parameter's prior in a list. One that is given for a parameter holds for each of its categories.
    let private tryParameter (model: FleetModel) (priors: (string * Prior)[]) (name: string) : Prior option =
        Priors.tryFind priors name
        |> Option.orElseWith (fun () -> Priors.tryFind priors (Categories.origin model.Simulator name))

    /// The priors that the user or the preset gave the simulator's parameters. Least squares, which these guide, would
    /// not hold an emulator's error to its prior, so that is fixed at 0.
    let stated (model: FleetModel) : Unknown option[] =
        let names = model.Simulator.ParameterNames
        let unsplit = model.Simulator.Splits |> Array.map (fun split -> split.Parameter)
        let hyperparameters = declared model |> Array.map (fun one -> one.Name)
        Priors.check (FleetModel.discrepancyInputs model) (Array.append names unsplit) hyperparameters model.Priors
        let priors = if model.Lam2019 then Array.append model.Priors (thesis model) else model.Priors
        names
        |> Array.mapi (fun k name ->
            (if k < model.Simulator.OwnParameters.Length then
                 tryParameter model priors name
             else
                 Some(Prior.fixedAt 0.0))
            |> Option.map (Unknown.real name))

    /// The free parameters that are the user's. They come first among the free ones.
    let calibrated (priors: FleetPriors) : int[] =
        priors.Free |> Array.filter (fun k -> k < priors.Model.Simulator.OwnParameters.Length)

    /// A hyperparameter with its prior in a list, if it has one there.
    let tryHyperparameter (model: FleetModel) (priors: (string * Prior)[]) (one: Hyperparameter) : Unknown option =
        match one.Role, Priors.tryFind priors one.Name with
        | Role.Correlation _, Some prior ->
            let lower, upper = Prior.support prior
            if lower < -1.0 || upper > 1.0 then
                refuse $"{one.Name} lies between -1 and 1, so its prior must too, as uniform(-1, 1) does."
            Some(Unknown.real one.Name prior)
        | _ -> Priors.tryPositive (FleetModel.discrepancyInputs model) priors one.Name

    let create
        (model: FleetModel)
        (defaults: (string * Prior)[])
        (preliminary: float[])
        (centres: float[])
        : FleetPriors =
        let names = model.Simulator.ParameterNames
        let missing (name: string) = refuse $"The model has no prior for {name}."
        let parameter (name: string) =
            tryParameter model model.Priors name
            |> Option.orElseWith (fun () -> Priors.tryFind defaults name)
            |> Option.defaultWith (fun () -> missing name)
            |> Unknown.real name
            |> fun unknown ->
                if Unknown.isFree unknown then
                    unknown
                else
                    { unknown with Transform = Transform.Identity }
        let hyperparameter (one: Hyperparameter) =
            tryHyperparameter model model.Priors one
            |> Option.orElseWith (fun () -> tryHyperparameter model defaults one)
            |> Option.defaultWith (fun () -> missing one.Name)
        let parameters = Array.map parameter names
        let all = declared model
        let stated = Array.map hyperparameter all
        let inUse (one: Hyperparameter) (unknown: Unknown) =
            if DiscrepancyFields.isIdle (FleetModel.discrepancyInputs model) model.Fields one then
                Unknown.real one.Name (Prior.fixedAt 1.0)
            else
                unknown
        let used = Array.map2 inUse all stated
        let lengthOf (sd: Hyperparameter) =
            all
            |> Array.tryFindIndex (fun one -> one.Role.IsLength && one.Owner = sd.Owner && one.Response = sd.Response)
        let coupled (k: int) =
            if model.Lam2019 && all[k].Role.IsSd && (tryHyperparameter model model.Priors all[k]).IsNone then
                lengthOf all[k] |> Option.map (fun length -> k, length)
            else
                None
        let free = Indices.indicesWhere names.Length (fun k -> Unknown.isFree parameters[k])
        { Model = model
          Defaults = defaults
          Preliminary = preliminary
          Centres = centres
          Parameters = parameters
          Free = free
          Varying = model.Varying |> Array.map (fun name -> Array.IndexOf(names, name))
          LocalNormals = free |> Array.map (fun k -> Unknown.localNormal parameters[k])
          Declared = all
          Stated = stated
          Hyperparameters = used
          FreeHyperparameters = Indices.indicesWhere used.Length (fun k -> Unknown.isFree used[k])
          Coupled = Array.choose coupled (Array.init all.Length id) }

    /// The same priors for a model that differs in its fields.
    let withFields (fields: DiscrepancyFields) (priors: FleetPriors) : FleetPriors =
        create (FleetModel.withFields fields priors.Model) priors.Defaults priors.Preliminary priors.Centres

    /// Values of the parameters as unbounded coordinates.
    let coordinates (priors: FleetPriors) (values: float[]) : float[] =
        priors.Parameters |> Array.mapi (fun k unknown -> unknown.Transform.Coordinate values[k])

    let values (priors: FleetPriors) (coordinates: float[]) : float[] =
        priors.Parameters |> Array.mapi (fun k unknown -> unknown.Transform.Value coordinates[k])

    /// Whether the simulator is linear in all its parameters, on the scale of the noise.
    let hasLinearSimulator (model: FleetModel) : bool =
        model.Simulator.IsLinearIn(fun name -> Array.contains name model.Simulator.ParameterNames)
        && model.Responses |> Array.forall (fun response -> not response.Observation.IsLogNormal)

    /// Whether the simulator is linear in the unknown parameters, on the scale of the noise, and their priors are normal.
    let isLinear (priors: FleetPriors) : bool =
        let names = Indices.pick (Array.append priors.Free priors.Varying) priors.Model.Simulator.ParameterNames
        let isPlain (response: ResponseModel) = names.Length = 0 || not response.Observation.IsLogNormal
        priors.Model.Simulator.IsLinearIn(fun name -> Array.contains name names)
        && Array.forall isPlain priors.Model.Responses
        && priors.Free |> Array.forall (fun k -> Prior.isNormal priors.Parameters[k].Prior)

    /// The logarithm of one of the declared hyperparameters, at a point of the free ones' coordinates.
    let private logValue (priors: FleetPriors) (point: float[]) (k: int) : float =
        let unknown = priors.Hyperparameters[k]
        match Array.IndexOf<int>(priors.FreeHyperparameters, k) with
        | -1 -> log (Unknown.fixedValue unknown).Value
        | place when unknown.Transform.IsLog -> point[place]
        | place -> log (unknown.Transform.Value point[place])

    /// The log density of the separate priors at a point of the free hyperparameters' coordinates.
    let logDensity (priors: FleetPriors) (point: float[]) : float =
        let mutable sum = 0.0
        for i in 0 .. point.Length - 1 do
            let k = priors.FreeHyperparameters[i]
            let mutable shift = 0.0
            for sd, length in priors.Coupled do
                if sd = k then
                    shift <- SdByLength * (logValue priors point length - log thesisLength)
            sum <- sum + Unknown.logDensity priors.Hyperparameters[k] (point[i] - shift)
        sum

    /// Reads the hyperparameters from a point of the free ones' coordinates.
    let reader (priors: FleetPriors) (kernel: Kernel) : float[] -> FleetHyperparameters =
        let unit (k: int) =
            let transform = priors.Parameters[k].Transform
            abs (transform.Slope(transform.Coordinate priors.Centres[k]))
        let declaration = declareWith priors.Model kernel (Array.map unit priors.Varying)
        Priors.values priors.Hyperparameters >> Declaration.read declaration

    /// Each quantity's own prior. A coupled sd's is that with its length integrated out.
    let marginals (priors: FleetPriors) : Unknown[] =
        let marginal (k: int) (unknown: Unknown) =
            if priors.Coupled |> Array.exists (fst >> (=) k) then
                let width = sqrt (ThesisVariance * (1.0 + SdByLength * SdByLength))
                { unknown with Prior = Prior.logNormal unknown.Prior.Arguments[0] width }
            else
                unknown
        Array.append priors.Parameters (Array.mapi marginal priors.Stated)
