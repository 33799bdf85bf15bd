namespace Calib.Core

/// One form of a model: a variant, with or without the common field.
[<NoEquality; NoComparison>]
type internal Form = { Variant: Variant; Priors: FleetPriors }

/// A form, fitted to each group of machines.
[<NoEquality; NoComparison>]
type internal Weighed<'T> = { Form: Form; Groups: 'T[]; LogEvidence: float }

/// Why a form has no part in the result.
[<RequireQualifiedAccess>]
type internal Rejection =
    /// Its loss on held-out rows is greater by this share.
    | Forecast of excess: float
    /// Its log evidence is lower by about this much.
    | Evidence of behind: float

/// A group's problem, and what a first search found on its pilot.
type internal Pilot = FleetProblem * (Optimum[] * Anchor)

type internal Piloted = Weighed<Pilot>

/// The forms that are left, best first, and those that were tried besides.
[<NoEquality; NoComparison>]
type internal Weighing<'T> =
    {
        Kept: Weighed<'T>[]
        Rejected: (Form * Rejection) list
        Doubts: Warning list
        /// Where a common field was kept that nobody asked for, the forms without it.
        Spare: Weighing<Pilot> option
    }

/// Fits each form of a fleet's model, dropping those that fall far behind at each stage.
[<RequireQualifiedAccess>]
module internal FleetSearch =
    /// How far behind in log evidence a form may be after each stage. The early figures are rough.
    [<Literal>]
    let private ExploredMargin = 25.0

    [<Literal>]
    let private LocatedMargin = 5.0

    [<Literal>]
    let private IntegratedMargin = 4.6

    /// With this much more log evidence, the common field may forecast worse by this share.
    [<Literal>]
    let private ClearEvidence = 5.0

    [<Literal>]
    let private NearlyAsWell = 0.02

    let private each
        (execution: Execution)
        (name: string)
        (work: Execution -> 'T -> 'U)
        (value: 'U -> float)
        (forms: Weighed<'T>[])
        =
        forms
        |> Array.mapi (fun k weighed ->
            let within = Execution.within (float k / float forms.Length) (float (k + 1) / float forms.Length) execution
            let groups = Groups.map within name work weighed.Groups
            { Form = weighed.Form; Groups = groups; LogEvidence = Array.sumBy value groups })

    /// Each machine that is fitted alone adds its own error to a rough figure, and so to the margin.
    let private byEvidence (margin: float) (before: Weighing<'U>) (forms: Weighed<'T>[]) : Weighing<'T> =
        let sorted = forms |> Array.sortBy (fun weighed -> -weighed.LogEvidence)
        let slack = if margin > IntegratedMargin then float (sorted[0].Groups.Length - 1) else 0.0
        let behind (weighed: Weighed<'T>) = sorted[0].LogEvidence - weighed.LogEvidence
        let kept, dropped = sorted |> Array.partition (fun weighed -> not (behind weighed > margin + slack))
        { Kept = kept
          Rejected = [ for weighed in dropped -> weighed.Form, Rejection.Evidence(behind weighed) ] @ before.Rejected
          Doubts = before.Doubts
          Spare = before.Spare }

    /// The forms that forecast nearly as well as the best of them, and why the others are dropped.
    let private nearlyBest (scored: (Piloted * Forecast)[]) : (Piloted * Forecast)[] * (Form * Rejection) list =
        let best = scored |> Array.map (fun (_, forecast) -> forecast.Losses) |> Array.minBy Array.sum
        let excess (_, forecast: Forecast) = ForecastCheck.clearExcess best forecast.Losses
        let kept, worse = scored |> Array.partition (excess >> Option.isNone)
        kept, [ for one in worse -> (fst one).Form, Rejection.Forecast (excess one).Value ]

    let private likeliest (scored: (Piloted * Forecast)[]) : Piloted * Forecast =
        scored |> Array.maxBy (fun (explored, _) -> explored.LogEvidence)

    /// The common field has to earn its place: it stays where it forecasts better than its absence, or nearly as well and
    /// with clear evidence. Of the forms that are left, those that forecast clearly worse than the best are dropped.
    let private byForecast (execution: Execution) (forms: Piloted[]) : Weighing<Pilot> =
        let score (explored: Piloted) =
            let _, (optima, anchor) = explored.Groups[0]
            explored, ForecastCheck.run optima[0].Point anchor
        let scored = Execution.map execution score forms
        let without, whole =
            scored |> Array.partition (fun (explored, _) -> explored.Form.Priors.Model.Fields.CommonIsDropped)
        let among (chosen: (Piloted * Forecast)[]) (dropped: (Form * Rejection) list) : Weighing<Pilot> =
            let kept, worse = nearlyBest chosen
            { Kept = Array.map fst kept
              Rejected = worse @ dropped
              Doubts = Option.toList (ForecastCheck.doubt (snd (likeliest kept)))
              Spare = None }
        if without.Length = 0 then
            among whole []
        else
            let full, withField = likeliest (fst (nearlyBest whole))
            let plain, withoutField = likeliest (fst (nearlyBest without))
            let excess = Array.sum withField.Losses / Array.sum withoutField.Losses - 1.0
            if excess > (if full.LogEvidence > plain.LogEvidence + ClearEvidence then NearlyAsWell else 0.0) then
                among without [ full.Form, Rejection.Forecast excess ]
            else
                { among whole [] with Spare = Some(among without []) }

    let private withoutCommon (priors: FleetPriors) : FleetPriors =
        FleetPriors.withFields { priors.Model.Fields with CommonIsDropped = true } priors

    let private mayDropCommon (priors: FleetPriors) : bool =
        let model = priors.Model
        let isAsked (one: Hyperparameter) =
            one.Owner.IsCommonField && (FleetPriors.tryHyperparameter model model.Priors one).IsSome
        model.Fields.HasCommon
        && model.Fields.CommonIsOptional
        && not (Array.exists isAsked priors.Declared)

    /// The first search of one variant, and of the same without its common field where that may be dropped. A nonlinear
    /// simulator is fitted without that field first. The field then grows from there, to correct it and not to replace it.
    let private explore (execution: Execution) (prepared: Prepared) (variant: Variant) : Piloted[] =
        let priors = prepared.Priors
        let search (own: FleetPriors) (starts: float[][]) (from: Latent) (within: Execution) =
            let whole =
                { FleetProblem.create own variant prepared.Rows with
                    Cancellation = execution.Cancellation }
            let ofGroup (inner: Execution) (problem: FleetProblem) =
                let pilot = NestedLaplace.pilot problem
                let fits = from.Offsets.Length = pilot.Rows.Machines * priors.Varying.Length
                problem,
                NestedLaplace.explore
                    inner
                    starts
                    { Problem = pilot; Latent = (if fits then from else { from with Offsets = [||] }) }
            let groups =
                Groups.ofFleet priors.Model prepared.Rows
                |> Array.map (Groups.problem whole)
                |> Groups.map within "searching" ofGroup
            { Form = { Variant = variant; Priors = own }
              Groups = groups
              LogEvidence = groups |> Array.sumBy (fun (_, (optima, _)) -> optima[0].Value) }
        let afresh (own: FleetPriors) =
            search own (Preparation.starts own prepared.Sample prepared.Scales) prepared.Start execution
        let plain = lazy (afresh (withoutCommon priors))
        let full =
            if priors.Model.Fields.HasCommon && not (FleetPriors.isLinear priors) then
                let _, (optima, anchor) = plain.Value.Groups[0]
                let values = Priors.values anchor.Problem.Priors.Hyperparameters optima[0].Point
                search
                    priors
                    (Preparation.startsWithCommon priors prepared.Sample prepared.Scales values)
                    anchor.Latent
                    execution
            else
                afresh priors
        if mayDropCommon priors then [| full; plain.Value |] else [| full |]

    /// A form's modes, on all its rows or on a sample of a large fleet, and the work that integrates it from there.
    let private refine
        (seed: Seed)
        (execution: Execution)
        (whole: FleetProblem, explored: Optimum[] * Anchor)
        : Located * (Execution -> Integrated) =
        match LargeFleets.sampleOf whole with
        | None ->
            let located = NestedLaplace.locate execution whole explored
            located, (fun within -> FleetIntegration.integrate within seed located)
        | Some sample ->
            let located = NestedLaplace.locate execution sample explored
            let plainly (within: Execution) =
                FleetIntegration.integrate within seed (NestedLaplace.locate within whole explored)
            located,
            (fun within ->
                LargeFleets.finish within seed whole located |> Option.defaultWith (fun () -> plainly within))

    /// Searches a pilot of every form, and keeps those that forecast well.
    let pilots (execution: Execution) (prepared: Prepared) : Weighing<Pilot> =
        let model = prepared.Priors.Model
        let groups = Groups.ofFleet model prepared.Rows
        let variants = Array.allPairs model.Fields.Kernels (FleetModel.scales model)
        let exploreOne (k: int) (kernel: Kernel, relative: bool) =
            let share (k: int) = 0.05 + 0.2 * float k / float variants.Length
            explore
                (Execution.within (share k) (share (k + 1)) execution)
                prepared
                { Kernel = kernel; Relative = relative }
        let explored = Array.concat (Array.mapi exploreOne variants)
        if explored.Length > 1 && groups.Length = 1 then
            byForecast execution explored
        else
            { Kept = explored; Rejected = []; Doubts = []; Spare = None }

    /// Locates and integrates the forms whose pilots were kept.
    let integrate (execution: Execution) (seed: Seed) (piloted: Weighing<Pilot>) : Weighing<Integrated> =
        let first = byEvidence ExploredMargin piloted piloted.Kept
        let second =
            first.Kept
            |> each (Execution.within 0.25 0.45 execution) "refining" (refine seed) (fun (found, _) ->
                Modes.logMass found.Modes[0])
            |> byEvidence LocatedMargin first
        second.Kept
        |> each
            (Execution.within 0.45 0.8 execution)
            "integrating"
            (fun within (_, integrate) -> integrate within)
            (fun found -> found.Integral.LogEvidence)
        |> byEvidence IntegratedMargin second
