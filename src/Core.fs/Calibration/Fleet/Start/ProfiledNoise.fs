namespace Calib.Core

open System

/// The likelihood of the rows at one set of fitted values, and the weighted least squares that has its slope there.
[<NoEquality; NoComparison>]
type internal RowWeights =
    {
        /// Minus infinity where a fitted value is undefined.
        Likelihood: float
        /// For each row, the root of its information about its fitted value.
        Roots: float[]
        /// For each row, the log likelihood's slope divided by that root: for normal noise, the residual in sds.
        Misfits: float[]
        /// For each response, the noise that fits best.
        Noises: NoiseParameters[]
    }

/// One response's rows, and the range that the priors leave its noise.
[<NoEquality; NoComparison>]
type internal NoiseGroup = { Kind: Observation; Members: int[]; Lowest: NoiseParameters; Highest: NoiseParameters }

/// The likelihood of the simulator alone, with each response's noise at its best for the fitted values.
[<RequireQualifiedAccess>]
module internal ProfiledNoise =
    /// No sd is under this share of the response's size, which is what rounding leaves of an exact fit.
    [<Literal>]
    let private Rounding = 1e-14

    /// The same for one of several responses that has too few rows to tell its noise. An exact fit of it would
    /// otherwise outweigh all the others.
    [<Literal>]
    let private ThinRounding = 1e-2

    /// Student's degrees of freedom while searching: tails heavy enough to discount any wild row.
    [<Literal>]
    let private SearchFreedom = 4.0

    /// From Cauchy's tails to those that cannot be told from a normal's.
    let private freedoms: float * float = 1.0, 100.0

    /// The rounds of reweighting by which noise with no closed form is fitted while searching.
    [<Literal>]
    let private Reweightings = 4

    /// A censored row far on its allowed side keeps this share of a row's information, so that its root is not zero.
    [<Literal>]
    let private LeastInformation = 1e-12

    /// So many sds rule a fit out, and still leave figures in the log likelihood for the other rows.
    [<Literal>]
    let private Impossible = 1e3

    /// `stated` gives the user's prior of a hyperparameter, and `parameters` counts those to be fitted.
    let groups
        (responses: ResponseModel[])
        (stated: Hyperparameter -> Unknown option)
        (parameters: int)
        (rows: Rows)
        : NoiseGroup[] =
        let group (index: int) (response: ResponseModel) =
            let members = Rows.ofResponse index rows
            let declared =
                Observation.declare response.Observation response.KnownSd
                |> Declaration.ofResponse index response.Prefix
            let share = if responses.Length > 1 && members.Length <= parameters then ThinRounding else Rounding
            let size =
                if response.Observation.IsLogNormal then
                    1.0
                else
                    Statistics.rms (Indices.pick members rows.Response)
            let range (one: Hyperparameter) =
                let least, most =
                    match one.Role with
                    | Role.Freedom -> freedoms
                    | Role.Sd -> max 1e-150 (share * size), infinity
                    | _ -> share, infinity
                match stated one |> Option.map (fun unknown -> unknown, Unknown.fixedValue unknown) with
                | None -> least, most
                | Some(_, Some value) -> max value 1e-150, max value 1e-150
                | Some(unknown, None) ->
                    let low = unknown.Transform.Value -infinity
                    let high = unknown.Transform.Value infinity
                    Math.Clamp(least, low, high), Math.Clamp(most, low, high)
            let lows, highs = Array.unzip (Array.map range declared.Hyperparameters)
            { Kind = response.Observation
              Members = members
              Lowest = Declaration.read declared lows
              Highest = Declaration.read declared highs }
        Array.mapi group responses

    let private within (group: NoiseGroup) (sd: float) (relative: float) (freedom: float) : NoiseParameters =
        { Sd = min group.Highest.Sd (max group.Lowest.Sd sd)
          Relative = min group.Highest.Relative (max group.Lowest.Relative relative)
          Freedom = min group.Highest.Freedom (max group.Lowest.Freedom freedom) }

    /// A row's residual on the scale on which its noise adds.
    let inline residual (group: NoiseGroup) (rows: Rows) (fitted: float[]) (row: int) : float =
        if group.Kind.IsLogNormal then
            log (rows.Response[row] / fitted[row])
        else
            rows.Response[row] - fitted[row]

    /// The same, but zero for a censored row whose fitted value lies on the allowed side.
    let miss (group: NoiseGroup) (rows: Rows) (fitted: float[]) (row: int) : float =
        match rows.CensoringOf row with
        | Censoring.Exact -> residual group rows fitted row
        | Censoring.Below -> min 0.0 (residual group rows fitted row)
        | Censoring.Above -> max 0.0 (residual group rows fitted row)

    /// A row's variance. Proportional noise has none where the simulator gives 0: there a row that is 0 too gets any
    /// one value, and another is missed by very many sds.
    let private varianceOf (rows: Rows) (fitted: float[]) (noise: NoiseParameters) (row: int) : float =
        match noise.Variance(rows.SdOf row, fitted[row]) with
        | 0.0 when rows.Response[row] = 0.0 -> 1.0
        | 0.0 -> pown (rows.Response[row] / Impossible) 2
        | variance -> variance

    /// One round of reweighting: each part of the noise grows by the ratio of the squares seen to those expected.
    let private reweighted
        (group: NoiseGroup)
        (rows: Rows)
        (fitted: float[])
        (noise: NoiseParameters)
        : NoiseParameters =
        let seen = [| 0.0; 0.0 |]
        let expected = [| 1e-300; 1e-300 |]
        for row in group.Members do
            let precision = 1.0 / varianceOf rows fitted noise row
            let squared = pown (miss group rows fitted row) 2 * precision
            let kept =
                if noise.Freedom < infinity then
                    squared * (noise.Freedom + 1.0) / (noise.Freedom + squared)
                else
                    squared
            let constant = if Double.IsNaN(rows.SdOf row) then precision else 0.0
            let relative = precision * fitted[row] * fitted[row]
            seen[0] <- seen[0] + kept * constant
            expected[0] <- expected[0] + constant
            seen[1] <- seen[1] + kept * relative
            expected[1] <- expected[1] + relative
        let grown (value: float) (part: int) = if value = 0.0 then 0.0 else value * sqrt (seen[part] / expected[part])
        within group (grown noise.Sd 0) (grown noise.Relative 1) noise.Freedom

    /// Exact for constant, proportional or lognormal noise with no censored rows, and otherwise near.
    let private rough (group: NoiseGroup) (rows: Rows) (fitted: float[]) : NoiseParameters =
        let mutable squares = 0.0
        let mutable levels = 1e-300
        let mutable count = 0
        for row in group.Members do
            if Double.IsNaN(rows.SdOf row) then
                let missed = miss group rows fitted row
                squares <- squares + missed * missed
                levels <- levels + fitted[row] * fitted[row]
                count <- count + 1
        let sd = sqrt (squares / float (max 1 count))
        let rounds (count: int) (first: NoiseParameters) =
            List.fold (fun noise _ -> reweighted group rows fitted noise) first [ 1..count ]
        match group.Kind with
        | Observation.Constant
        | Observation.LogNormal -> within group sd 0.0 infinity
        | Observation.Proportional ->
            rounds (if rows.Sds.Length = 0 then 1 else Reweightings) (within group 0.0 1.0 infinity)
        | Observation.Combined ->
            rounds Reweightings (within group sd (if count = 0 then 1.0 else sqrt (squares / levels)) infinity)
        | Observation.Student ->
            let sizes = group.Members |> Array.map (miss group rows fitted >> abs) |> Array.sort
            rounds Reweightings (within group (Statistics.quantile sizes 0.6) 0.0 SearchFreedom)

    /// The log likelihood of one response's rows. Their roots and misfits are written into the arrays.
    let private fill
        (group: NoiseGroup)
        (rows: Rows)
        (fitted: float[])
        (noise: NoiseParameters)
        (roots: float[], misfits: float[])
        : float =
        let mutable sum = 0.0
        if group.Kind.IsConstant && rows.Sds.Length = 0 && rows.Censoring.Length = 0 then
            let root = 1.0 / noise.Sd
            for row in group.Members do
                roots[row] <- root
                misfits[row] <- root * (rows.Response[row] - fitted[row])
                sum <- sum - 0.5 * misfits[row] * misfits[row]
            sum + float group.Members.Length * (log root - 0.5 * Gauss.LogTwoPi)
        else
            let likelihood = RowLikelihood noise.Freedom
            for row in group.Members do
                let variance = varianceOf rows fitted noise row
                let gap = residual group rows fitted row
                let isExact = (rows.CensoringOf row).IsExact
                let tilt = likelihood.At(rows.CensoringOf row, gap, 0.0, variance)
                // Where the variance moves with the fitted value, that has a slope and information of its own.
                let growth = noise.Relative * noise.Relative * fitted[row] / variance
                let slope = tilt.Slope + growth * (gap * tilt.Slope - (if isExact then 1.0 else 0.0))
                let weight = if isExact && gap <> 0.0 then tilt.Slope / gap else abs tilt.Curvature
                let root = sqrt (max (LeastInformation / variance) weight + 2.0 * growth * growth)
                roots[row] <- if group.Kind.IsLogNormal then root / fitted[row] else root
                misfits[row] <- slope / root
                sum <-
                    sum + tilt.LogLikelihood
                    - (if group.Kind.IsLogNormal && isExact then log rows.Response[row] else 0.0)
            sum

    /// The noise of greatest likelihood, by a search over the logarithms of its free parts.
    let private best (group: NoiseGroup) (rows: Rows) (fitted: float[]) (near: NoiseParameters) : NoiseParameters =
        let scratch = Array.zeroCreate rows.Count, Array.zeroCreate rows.Count
        let moved (logs: float[]) =
            within group (near.Sd * exp logs[0]) (near.Relative * exp logs[1]) (near.Freedom * exp logs[2])
        let density = LogDensity.create (fun logs -> fill group rows fitted (moved logs) scratch)
        moved (Modes.climb density 1e-8 (Array.zeroCreate 3)).Point

    /// Whether `weigh` gives the greatest likelihood even when it is not asked to be exact.
    let private hasClosedForm (group: NoiseGroup) (rows: Rows) : bool =
        rows.Censoring.Length = 0
        && (group.Kind.IsConstant
            || group.Kind.IsLogNormal
            || (group.Kind.IsProportional && rows.Sds.Length = 0))

    let weigh (groups: NoiseGroup[]) (rows: Rows) (exact: bool) (fitted: float[]) : RowWeights =
        let roots = Array.zeroCreate rows.Count
        let misfits = Array.zeroCreate rows.Count
        let noiseOf (group: NoiseGroup) =
            let near = rough group rows fitted
            if exact && not (hasClosedForm group rows) && Double.IsFinite(near.Sd + near.Relative) then
                best group rows fitted near
            else
                near
        // Thinning can leave a response with no rows.
        let noises =
            groups
            |> Array.map (fun group ->
                if group.Members.Length = 0 then { group.Lowest with Sd = 1.0 } else noiseOf group)
        let sum =
            Array.fold2 (fun sum group noise -> sum + fill group rows fitted noise (roots, misfits)) 0.0 groups noises
        { Likelihood = if Double.IsFinite sum then sum else -infinity
          Roots = roots
          Misfits = misfits
          Noises = noises }
