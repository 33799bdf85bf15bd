namespace Calib.Core

open System

/// What a search for a field's hyperparameters is given.
[<NoEquality; NoComparison>]
type internal FieldProblem =
    {
        Model: EmulatorModel
        Names: string[]
        /// Each input's span; infinite for one that the field is not to depend on.
        Spans: float[]
        Sites: Sites
        Basis: TrendBasis
    }

/// One hyperparameter, the places among `Field.slots` that it sets, and whether its prior counts.
[<NoEquality; NoComparison>]
type internal Knob = { Unknown: Unknown; Slots: int[]; Weighed: bool }

/// Where a search has got to. `Noisy` says whether the field has a nugget.
[<NoEquality; NoComparison>]
type internal Ascent = { Field: Field; Noisy: bool; Value: float; Likelihood: Likelihood }

/// Climbs the likelihood of a field, times any priors.
[<RequireQualifiedAccess>]
module internal Hyperparameters =
    type Objective = (float -> Detail) -> Field -> Likelihood

    let given (problem: FieldProblem) (name: string) : Unknown option =
        Priors.tryPositive problem.Names problem.Model.Priors name

    let lengthNames (model: EmulatorModel) (names: string[]) : string[] =
        if model.Isotropic then [| "field.length" |] else Priors.lengthNames "field" names

    /// Distances grow as the root of the number of inputs, and so do the lengths that are likely beforehand.
    let typicalLengths (problem: FieldProblem) : float[] =
        let finite = Array.filter Double.IsFinite problem.Spans
        problem.Spans
        |> Array.map (fun span ->
            if problem.Model.Isotropic && span < infinity then
                0.5 * sqrt (Vector.squares finite)
            else
                0.5 * span * sqrt (float finite.Length))

    let criterion (problem: FieldProblem) (noisy: bool) : Criterion =
        { Restricted = not problem.Model.Estimator.IsMl
          Profiled =
            (given problem "field.sd").IsNone
            && not (noisy && (given problem "noise.sd").IsSome)
            && Array.forall ((=) 0.0) problem.Sites.Known }

    let knobs (problem: FieldProblem) (kernel: Kernel) (noisy: bool) : Knob[] =
        let knob (name: string) (slots: int[]) (standard: Prior) (weighed: bool) =
            match given problem name with
            | Some unknown -> { Unknown = unknown; Slots = slots; Weighed = true }
            | None ->
                { Unknown = Unknown.positive name false standard
                  Slots = slots
                  Weighed = weighed && problem.Model.Estimator.IsPosterior }
        let typical, names = typicalLengths problem, lengthNames problem.Model problem.Names
        let active = Indices.indicesWhere typical.Length (fun k -> typical[k] < infinity)
        [| knob "field.sd" [| 0 |] (Prior.logNormal 0.0 100.0) false
           for inputs in (if problem.Model.Isotropic then [| active |] else Array.map Array.singleton active) do
               knob
                   names[min inputs[0] (names.Length - 1)]
                   (Array.map ((+) 2) inputs)
                   (Prior.logNormal (log typical[inputs[0]]) 2.0)
                   true
           if Kernel.hasFreePower kernel then
               knob "field.power" [| typical.Length + 2 |] (Prior.uniform 0.1 2.0) true
           if noisy then
               knob "noise.sd" [| 1 |] (Prior.logNormal 0.0 100.0) false |]

    let private coordinate (knob: Knob) (value: float) : float =
        let u = knob.Unknown.Transform.Coordinate value
        if Double.IsFinite(Unknown.logDensity knob.Unknown u) then
            u
        else
            Unknown.quantile knob.Unknown 0.5

    let private logPrior (knob: Knob) (u: float) : float =
        if knob.Weighed then Unknown.logDensity knob.Unknown u else 0.0

    /// d log value / du.
    let private stretch (knob: Knob) (u: float) : float =
        knob.Unknown.Transform.Slope u / knob.Unknown.Transform.Value u

    /// The inverse of the information and the priors' curvature. A ridge keeps every sd below 3.
    let private covariance (free: Knob[]) (point: float[]) (information: Matrix) : Matrix =
        let precision =
            Matrix.init free.Length free.Length (fun a b ->
                let prior = logPrior free[a]
                let curvature =
                    if a <> b then
                        0.0
                    else
                        max 0.11 (1e4 * (2.0 * prior point[a] - prior (point[a] + 0.01) - prior (point[a] - 0.01)))
                curvature
                + stretch free[a] point[a]
                  * stretch free[b] point[b]
                  * (free[a].Slots |> Array.sumBy (fun i -> free[b].Slots |> Array.sumBy (fun j -> information[i, j]))))
        match Cholesky.regularised Workspace.Lasting 0.0 precision with
        | Some root -> Cholesky.inverse Workspace.Lasting root
        | None -> Matrix.init free.Length free.Length (fun a b -> if a = b then 1.0 else 0.0)

    let private freeAt (knobs: Knob[]) (field: Field) : Knob[] * float[] =
        let free, slots = knobs |> Array.filter (fun knob -> Unknown.isFree knob.Unknown), Field.slots field
        free, free |> Array.map (fun knob -> coordinate knob slots[knob.Slots[0]])

    /// The field with each free knob at its coordinate, and each other at its fixed value.
    let private place (knobs: Knob[]) (field: Field) (point: float[]) : Field =
        let slots = Field.slots field
        for knob, value in Array.zip knobs (Priors.values (knobs |> Array.map (fun knob -> knob.Unknown)) point) do
            for slot in knob.Slots do
                slots[slot] <- value
        Field.withSlots slots field

    /// BFGS from a field, with the information there as its first curvature. It stops when it expects to gain less
    /// than half the tolerance.
    let climb
        (execution: Execution)
        (knobs: Knob[])
        (objective: Objective)
        (tolerance: float)
        (noisy: bool)
        (start: Field)
        : Ascent =
        let free, first = freeAt knobs start
        let prior (point: float[]) = Array.sum (Array.map2 logPrior free point)
        let at (detail: float -> Detail) (point: float[]) =
            execution.Cancellation.ThrowIfCancellationRequested()
            let field = place knobs start point
            let found = objective detail field
            { Field = field; Noisy = noisy; Value = found.Value + prior point; Likelihood = found }
        // A search only asks for the gradient at the point that it has just accepted, which is the best so far.
        let accepted = ref (at (fun _ -> if free.Length = 0 then Detail.Value else Detail.Information) first)
        let latest = ref accepted.Value
        let value (point: float[]) =
            let least = accepted.Value.Value - prior point
            latest.Value <- at (fun value -> if value >= least - 1e-6 then Detail.Gradient else Detail.Value) point
            latest.Value.Value
        let gradient (here: Optimum) =
            accepted.Value <- latest.Value
            (free, here.Point)
            ||> Array.map2 (fun knob u ->
                stretch knob u * (knob.Slots |> Array.sumBy (fun slot -> accepted.Value.Likelihood.Gradient[slot]))
                + 5e4 * (logPrior knob (u + 1e-5) - logPrior knob (u - 1e-5)))
        if free.Length > 0 && Double.IsFinite accepted.Value.Value then
            let guess = covariance free first accepted.Value.Likelihood.Information
            Optimise.maximiseFrom value gradient tolerance 4 guess { Point = first; Value = accepted.Value.Value }
            |> ignore
        let best = accepted.Value
        if Double.IsFinite best.Value then
            let factor = best.Likelihood.Scales[0]
            { best with
                Field = Field.scaled factor best.Field
                Likelihood = { best.Likelihood with Scales = Vector.scaled (1.0 / factor) best.Likelihood.Scales } }
        else
            { best with Value = -infinity }

    /// Laplace's approximation at a mode: each knob's estimate, and the covariance of the logarithms of the slots.
    let measure (knobs: Knob[]) (objective: Objective) (field: Field) : Estimate[] * float[][] =
        let free, point = freeAt knobs field
        let information =
            if free.Length = 0 then
                Matrix(0, 0)
            else
                (objective (fun _ -> Detail.Information) field).Information
        let spread =
            if information.Rows = 0 then
                Matrix(free.Length, free.Length)
            else
                covariance free point information
        let estimate (knob: Knob) =
            match free |> Array.tryFindIndex (fun other -> other.Unknown.Name = knob.Unknown.Name) with
            | Some k ->
                Estimate(knob.Unknown.Name, knob.Unknown.Transform, Mixture.normal point[k] (sqrt spread[k, k]), None)
            | None ->
                Estimate(
                    knob.Unknown.Name,
                    Transform.Identity,
                    Mixture.normal (Unknown.fixedValue knob.Unknown).Value 0.0,
                    None
                )
        let owners =
            Array.init information.Rows (fun slot ->
                free |> Array.tryFindIndex (fun knob -> Array.contains slot knob.Slots))
        let between (a: int) (b: int) = spread[a, b] * stretch free[a] point[a] * stretch free[b] point[b]
        Array.map estimate knobs,
        owners
        |> Array.map (fun a -> owners |> Array.map (fun b -> defaultArg (Option.map2 between a b) 0.0))
