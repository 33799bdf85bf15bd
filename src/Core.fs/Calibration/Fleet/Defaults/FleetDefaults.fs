namespace Calib.Core

open System

/// The sizes that a fleet's data give its unknowns.
[<NoEquality; NoComparison>]
type internal FleetScales =
    {
        /// For each response, on the scale of its noise: what the simulator leaves unexplained.
        Residuals: float[]
        /// For each parameter: a typical value, or its population's centre.
        Centres: float[]
        /// For each parameter: whether it varies on the scale of its logarithm.
        Positive: bool[]
        /// For each varying parameter, in its own units.
        Spreads: float[]
    }

/// Which of the noise and the two fields a search starts with as the cause of the residuals, and over what lengths.
/// Sds are shares of the residuals, and lengths of the inputs' spans.
type internal Explanation = { Noise: float; Own: float * float; Common: float * float }

/// Weak priors in the data's own units.
[<RequireQualifiedAccess>]
module internal FleetDefaults =
    /// Residuals count as at least this share of the response's sd, for data that the simulator fits exactly.
    [<Literal>]
    let private LeastResidual = 1e-6

    /// A response with fewer rows than this has no residuals to speak of, and is given this share of its size.
    [<Literal>]
    let private LeastRows = 3

    [<Literal>]
    let private GuessedShare = 0.02

    /// A linear parameter's sd is this many times what one average row would leave unknown, were its noise as large as
    /// the response's whole sd.
    [<Literal>]
    let private LinearWidth = 2.5

    /// That would let a nonlinear simulator take any shape, so there the row's noise is this many residuals.
    [<Literal>]
    let private NonlinearWidth = 4.0

    /// And the sd is at most this share of the value, unless the whole fleet leaves more unknown.
    [<Literal>]
    let private ShareOfValue = 0.5

    /// A positive parameter's typical spread is at most this share of its value, since it is taken on the log scale.
    [<Literal>]
    let private MostRelativeSpread = 0.4

    /// Variance inflation beyond this is rounding error.
    [<Literal>]
    let private MostInflation = 1e8

    /// Rounding sets a floor under the noise where it is over this share of the residuals.
    [<Literal>]
    let private RoundingMatters = 1e-3

    /// The fields' sds have a prior scale of this many residuals.
    [<Literal>]
    let private FieldSize = 1.5

    /// A linear simulator has no shape for a field to spoil. There a long field must be allowed far beyond the residuals,
    /// since the simulator takes up its straight part, and the rest only shows outside the data.
    [<Literal>]
    let private LinearFieldSize = 5.0

    let private responsesOf (model: FleetModel) (rows: Rows) (values: float[]) : float[][] =
        Array.init model.Responses.Length (fun response -> Indices.pick (Rows.ofResponse response rows) values)

    /// Sizes of residuals, kept clear of zero.
    let clearOfZero (model: FleetModel) (rows: Rows) (residuals: float[]) : float[] =
        let least (own: float[]) =
            if own.Length < LeastRows && model.Responses.Length > 1 || Statistics.span own = 0.0 then
                GuessedShare * Statistics.rms own + 1e-100
            else
                LeastResidual * Statistics.sd own
        Array.map2
            (fun residual own -> max residual (least own))
            residuals
            (responsesOf model rows (FleetProblem.measured model rows))

    /// The change in a parameter that alone moves the fitted values by this many of the preliminary fit's residuals.
    let private reach (preliminary: Preliminary) (rows: Rows) (k: int) (residuals: float) : float =
        if Double.IsFinite preliminary.Reach[k] && preliminary.Reach[k] > 0.0 then
            residuals
            * preliminary.Reach[k]
            * max preliminary.Residual (LeastResidual * Statistics.sd rows.Response)
        else
            max 1.0 (abs preliminary.Values[k])

    /// The standard error of a parameter's least-squares value.
    let error (preliminary: Preliminary) (rows: Rows) (k: int) : float =
        reach preliminary rows k (sqrt (min MostInflation preliminary.Inflation[k] / float rows.Count))

    /// From the preliminary fit alone. A spread is that at which its parameter alone would explain the residuals.
    let ofPreliminary (model: FleetModel) (rows: Rows) (preliminary: Preliminary) (positive: bool[]) : FleetScales =
        let residuals =
            Rows.simulated model.Simulator preliminary.Values rows
            |> Array.mapi (fun row value -> Observation.working model.Responses[rows.ResponseOf row].Observation value)
            |> Vector.minus (FleetProblem.measured model rows)
            |> Array.map (fun residual -> if Double.IsFinite residual then residual else 1.0)
        let spread (name: string) =
            let k = Array.IndexOf(model.Simulator.ParameterNames, name)
            let alone = reach preliminary rows k 1.0
            if positive[k] then min alone (MostRelativeSpread * preliminary.Values[k]) else alone
        { Residuals = responsesOf model rows residuals |> Array.map Statistics.rms |> clearOfZero model rows
          Centres = preliminary.Values
          Positive = positive
          Spreads = Array.map spread model.Varying }

    /// The value of a hyperparameter under an explanation of the residuals.
    let typical
        (model: FleetModel)
        (rows: Rows)
        (scales: FleetScales)
        (explanation: Explanation)
        (one: Hyperparameter)
        : float =
        let residual = scales.Residuals[one.Response]
        let sd, length = if one.Owner.IsCommonField then explanation.Common else explanation.Own
        match one.Role with
        | Role.Sd -> residual * (if one.Owner.IsNoise then explanation.Noise else sd)
        | Role.RelativeSd ->
            explanation.Noise * residual
            / (Statistics.rms (responsesOf model rows rows.Response).[one.Response] + 1e-100)
        | Role.Length input ->
            let inputs = rows.DiscrepancyInputs
            length * Statistics.span inputs[inputs.Length - (FleetModel.discrepancyInputs model).Length + input]
        | Role.Spread varying -> scales.Spreads[varying]
        | Role.Freedom -> 5.0
        | Role.Power -> 1.7
        | _ -> 0.0

    let private parameter
        (model: FleetModel)
        (rows: Rows)
        (preliminary: Preliminary)
        (scales: FleetScales)
        (signal: float)
        (k: int)
        : Prior =
        let isLinear = FleetPriors.hasLinearSimulator model
        let machines = if model.Discrepancy.IsIndividual then 1.0 else float rows.Machines
        let inflation = sqrt (min MostInflation preliminary.Inflation[k])
        let value = if scales.Positive[k] then scales.Centres[k] else preliminary.Values[k]
        let alone = reach preliminary rows k (LinearWidth * signal)
        let byOneRow = inflation * reach preliminary rows k NonlinearWidth
        let byFleet = byOneRow / sqrt machines
        let wanted = max byFleet (min byOneRow (ShareOfValue * abs value))
        // Where parameters trade against each other without end, neither is allowed to run off.
        let sd = min wanted (max alone (5.0 * abs value))
        if isLinear then
            Prior.normal value (alone * inflation)
        elif scales.Positive[k] then
            DefaultPriors.about (min Vagueness.Slight (sd / value)) value
        elif preliminary.Factors[k] && not (Array.contains model.Simulator.ParameterNames[k] model.Varying) then
            DefaultPriors.about (min 50.0 (byFleet / value)) value
        else
            Prior.normal value sd

    let private hyperparameter (model: FleetModel) (rows: Rows) (scales: FleetScales) (one: Hyperparameter) : Prior =
        let size = if FleetPriors.hasLinearSimulator model then LinearFieldSize else FieldSize
        let value = typical model rows scales { Noise = 0.5; Own = size, 0.5; Common = size, 0.5 } one
        match one.Owner, one.Role with
        | Owner.Noise, Role.Sd ->
            // Only a field can take the place of the noise.
            let isAtRisk = model.Fields.HasOwn && not model.Responses[one.Response].Observation.IsLogNormal
            let rounding = if isAtRisk then Resolution.noise rows one.Response else 0.0
            if rounding > RoundingMatters * value then
                Prior.truncated rounding infinity (DefaultPriors.about Vagueness.Moderate (max value rounding))
            else
                DefaultPriors.about Vagueness.Moderate value
        | Owner.Noise, role -> DefaultPriors.forRole role Vagueness.Great value
        | _, Role.Sd -> DefaultPriors.shrinking value
        | _, role -> DefaultPriors.forRole role Vagueness.Moderate value

    /// A prior for every unknown. `first` are the scales of the preliminary fit, and `scales` those once parameters vary.
    let priors
        (model: FleetModel)
        (rows: Rows)
        (preliminary: Preliminary)
        (first: FleetScales)
        (scales: FleetScales)
        : FleetPriors =
        // How many residuals the response's own sd is.
        let signal =
            responsesOf model rows (FleetProblem.measured model rows)
            |> Array.map2 (fun residual own -> Statistics.sd own / residual) first.Residuals
            |> Array.fold max 1.0
        let thesis = if model.Lam2019 then FleetPriors.thesis model else [||]
        let hyperparameters =
            FleetPriors.declared model
            |> Array.filter (FleetPriors.tryHyperparameter model thesis >> Option.isNone)
            |> Array.map (fun one -> one.Name, hyperparameter model rows { scales with Spreads = first.Spreads } one)
        let parameters =
            model.Simulator.ParameterNames
            |> Array.mapi (fun k name -> name, parameter model rows preliminary scales signal k)
        FleetPriors.create
            model
            (Array.distinctBy fst (Array.concat [ thesis; parameters; hyperparameters ]))
            preliminary.Values
            scales.Centres
