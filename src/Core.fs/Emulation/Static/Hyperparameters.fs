namespace Calib.Core

open System

/// What a search for a field's hyperparameters is given.
[<NoEquality; NoComparison>]
type internal FieldProblem =
    {
        Model: EmulatorModel
        /// The user's inputs, and the columns that stand for them in the sites.
        Inputs: InputCoding
        /// Each column's span; infinite for one that the field is not to depend on.
        Spans: float[]
        Sites: Sites
        Basis: TrendBasis
    }

/// Where a search has got to. `Noisy` says whether the field has a nugget.
[<NoEquality; NoComparison>]
type internal Ascent = { Field: Field; Noisy: bool; Value: float; Likelihood: Likelihood }

/// Climbs the likelihood of a field, times any priors.
[<RequireQualifiedAccess>]
module internal Hyperparameters =
    type Objective = (float -> Detail) -> Field -> Likelihood

    /// An sd with no prior of its own is found by its likelihood alone. This prior only gives it a coordinate.
    [<Literal>]
    let private Unbounded = 100.0

    /// No coordinate's sd counts as above 3.
    [<Literal>]
    let private LeastCurvature = 0.11

    /// The information makes good steps, so a line search gives up after this many shortenings.
    [<Literal>]
    let private Tries = 4

    let given (problem: FieldProblem) (one: Hyperparameter) : Unknown option =
        Priors.tryPositive problem.Inputs.InputNames problem.Model.Priors one.Name

    /// Distances grow as the root of the number of inputs, and so do the lengths that are likely beforehand.
    let typicalLengths (problem: FieldProblem) : float[] =
        let active =
            InputCoding.groups problem.Inputs
            |> Array.filter (Array.exists (fun k -> problem.Spans[k] < infinity))
        problem.Spans |> Array.map (fun span -> 0.5 * span * sqrt (float (max 1 active.Length)))

    let criterion (problem: FieldProblem) (noisy: bool) : Criterion =
        { Restricted = not problem.Model.Estimator.IsMl
          Profiled =
            (given problem FieldUnknowns.sd).IsNone
            && not (noisy && (given problem FieldUnknowns.noise).IsSome)
            && Array.forall ((=) 0.0) problem.Sites.Known }

    /// A length for each input with a column that counts. A category's indicators share one.
    let form (inputs: InputCoding) (counts: int -> bool) (kernel: Kernel) (noisy: bool) : FieldForm =
        let groups = InputCoding.groups inputs
        { Kernel = kernel
          Groups =
            Array.zip (Priors.lengthNames "field" inputs.InputNames) (Array.map (Array.filter counts) groups)
            |> Array.filter (fun (_, columns) -> columns.Length > 0)
          Columns = Array.sumBy Array.length groups
          Noisy = noisy }

    let unknowns (problem: FieldProblem) (kernel: Kernel) (noisy: bool) : FieldUnknowns =
        let typical = typicalLengths problem
        let own = form problem.Inputs (fun k -> typical[k] < infinity) kernel noisy
        let standard (one: Hyperparameter) =
            match one.Role with
            | Role.Length group ->
                DefaultPriors.forRole one.Role Vagueness.Great typical[Array.head (snd own.Groups[group])]
            | role -> DefaultPriors.forRole role Unbounded 1.0
        FieldUnknowns.resolve false problem.Inputs.InputNames problem.Model.Priors standard own

    /// One free hyperparameter, as a search sees it.
    [<NoEquality; NoComparison>]
    type private Coordinate = { Unknown: Unknown; Axes: int[]; LogPrior: float -> float; First: float }

    /// A default prior counts only under the posterior estimator, and never for an sd.
    let private coordinates (problem: FieldProblem) (all: FieldUnknowns) (field: Field) : Coordinate[] =
        FieldUnknowns.free all
        |> Array.map (fun (one, unknown) ->
            let weighed = (given problem one).IsSome || (one.Role <> Role.Sd && problem.Model.Estimator.IsPosterior)
            let u = unknown.Transform.Coordinate(FieldUnknowns.valueIn all.Form field one)
            { Unknown = unknown
              Axes = FieldUnknowns.axes all.Form one
              LogPrior = if weighed then Unknown.logDensity unknown else (fun _ -> 0.0)
              First = if Double.IsFinite(Unknown.logDensity unknown u) then u else Unknown.quantile unknown 0.5 })

    /// d log value / du.
    let private stretch (one: Coordinate) (u: float) : float =
        one.Unknown.Transform.Slope u / one.Unknown.Transform.Value u

    /// The inverse of the information and the priors' curvature, at the coordinates' first values.
    let private covariance (free: Coordinate[]) (information: Matrix) : Matrix =
        let curvature (one: Coordinate) =
            let at (step: float) = one.LogPrior(one.First + step)
            max LeastCurvature (1e4 * (2.0 * at 0.0 - at 0.01 - at -0.01))
        let entry (a: int) (b: int) =
            let shared = free[a].Axes |> Array.sumBy (fun i -> free[b].Axes |> Array.sumBy (fun j -> information[i, j]))
            (if a = b then curvature free[a] else 0.0)
            + stretch free[a] free[a].First * stretch free[b] free[b].First * shared
        match Cholesky.regularised Workspace.Lasting 0.0 (Matrix.init free.Length free.Length entry) with
        | Some root -> Cholesky.inverse Workspace.Lasting root
        | None -> Matrix.init free.Length free.Length (fun a b -> if a = b then 1.0 else 0.0)

    /// Climbs from a field, with the information there as the first curvature. It stops when it expects to gain less
    /// than half the tolerance.
    let climb
        (execution: Execution)
        (problem: FieldProblem)
        (all: FieldUnknowns)
        (objective: Objective)
        (tolerance: float)
        (start: Field)
        : Ascent =
        let free = coordinates problem all start
        let first = free |> Array.map (fun one -> one.First)
        let prior (point: float[]) = Array.sum (Array.map2 (fun (one: Coordinate) u -> one.LogPrior u) free point)
        let at (detail: float -> Detail) (point: float[]) =
            execution.Cancellation.ThrowIfCancellationRequested()
            let field = FieldUnknowns.fieldAt all start.Jitter point
            let found = objective detail field
            { Field = field
              Noisy = all.Form.Noisy
              Value = found.Value + prior point
              Likelihood = found }
        // A search only asks for the gradient at the point that it has just accepted, which is the best so far.
        let accepted = ref (at (fun _ -> if free.Length = 0 then Detail.Value else Detail.Information) first)
        let latest = ref accepted.Value
        let value (point: float[]) =
            let least = accepted.Value.Value - prior point
            latest.Value <- at (fun value -> if value >= least - 1e-6 then Detail.Gradient else Detail.Value) point
            latest.Value.Value
        let slope (one: Coordinate) (u: float) =
            stretch one u * (one.Axes |> Array.sumBy (fun axis -> accepted.Value.Likelihood.Gradient[axis]))
            + 5e4 * (one.LogPrior(u + 1e-5) - one.LogPrior(u - 1e-5))
        let accept (point: float[]) =
            accepted.Value <- latest.Value
            accepted.Value.Value, Array.map2 slope free point
        if free.Length > 0 && Double.IsFinite accepted.Value.Value then
            let density = LogDensity.create value |> LogDensity.withGradient accept
            let guess = covariance free accepted.Value.Likelihood.Information
            Modes.climbFrom density tolerance Tries guess { Point = first; Value = accepted.Value.Value }
            |> ignore
        let best = accepted.Value
        if Double.IsFinite best.Value then
            let factor = best.Likelihood.Scales[0]
            { best with
                Field = Field.scaled factor best.Field
                Likelihood = { best.Likelihood with Scales = Vector.scaled (1.0 / factor) best.Likelihood.Scales } }
        else
            { best with Value = -infinity }

    /// Laplace's approximation at a mode: each hyperparameter's estimate, and the covariance along the axes.
    let measure
        (problem: FieldProblem)
        (all: FieldUnknowns)
        (objective: Objective)
        (field: Field)
        : Estimate[] * float[][] =
        let free = coordinates problem all field
        let information =
            if free.Length = 0 then
                Matrix(0, 0)
            else
                (objective (fun _ -> Detail.Information) field).Information
        let spread =
            if information.Rows = 0 then
                Matrix(free.Length, free.Length)
            else
                covariance free information
        let owners =
            Array.init information.Rows (fun axis ->
                free |> Array.tryFindIndex (fun one -> Array.contains axis one.Axes))
        let between (a: int) (b: int) = spread[a, b] * stretch free[a] free[a].First * stretch free[b] free[b].First
        FieldUnknowns.estimates (fun k -> Mixture.normal free[k].First (sqrt spread[k, k])) all,
        owners
        |> Array.map (fun a -> owners |> Array.map (fun b -> defaultArg (Option.map2 between a b) 0.0))
