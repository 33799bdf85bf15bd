namespace Calib.Core

open System

/// How one local search moves.
[<NoEquality; NoComparison>]
type internal Approach =
    {
        /// The parameters that take steps.
        Moving: int[]
        /// The coordinate in which each of them does.
        Axes: Transform[]
        /// Linear parameters that are solved for after every step. That straightens the valley of a law such as
        /// A exp(-E / T), along which A changes by many orders of magnitude.
        Solved: int[]
        /// Whether the user's priors count too. The axes must then be theirs.
        WithPriors: bool
        MostSteps: int
        /// It has arrived when a step promises less log likelihood than this.
        Tolerance: float
        /// It gives up when its pace cannot bring it this high.
        Hope: float
        /// It stops as soon as it is this high.
        Enough: float
    }

/// Where a local search ended.
[<NoEquality; NoComparison>]
type internal Summit =
    {
        Spot: Spot
        /// The log likelihood, with the log prior if that counted.
        Altitude: float
        Arrived: bool
        /// The moving parameters that hardly matter there: it is a plateau or a ridge along them.
        Faded: int[]
        /// By `Landscape.cost`.
        Expense: float
    }

/// Climbs a landscape by Gauss-Newton steps inside a trust region. The region is measured in each parameter's own
/// size, and never in its effect on the fit, so a parameter whose effect has faded cannot run off to a plateau.
[<RequireQualifiedAccess>]
module internal LocalSearch =
    /// No step changes the parameters by more than this many times their size, or this much in their logarithms.
    [<Literal>]
    let private LargestRadius = 2.0

    /// A region this small holds only rounding.
    [<Literal>]
    let private LeastRadius = 1e-14

    /// A parameter's size falls by at most this factor a step, so that it can pass through zero.
    [<Literal>]
    let private SizeMemory = 0.7

    /// The region grows after a step that gains this share of its promise.
    [<Literal>]
    let private GoodShare = 0.6

    /// It shrinks after one that gains under this share.
    [<Literal>]
    let private PoorShare = 0.2

    /// A step that falls short is corrected for the bend of its valley at most this often.
    [<Literal>]
    let private Corrections = 4

    /// The pace is the mean gain of this many steps.
    [<Literal>]
    let private PaceSteps = 6

    /// A search is given up if this many more steps at its pace would not do.
    [<Literal>]
    let private HopeSteps = 60.0

    /// A parameter hardly matters when its sd is this many times its size.
    [<Literal>]
    let private FadedSd = 5.0

    /// The step in a prior's coordinate over which its slope and curvature are taken.
    [<Literal>]
    let private PriorStep = 1e-3

    /// An approach over these parameters, on the logarithm of each one that `onLogs` picks and that is not zero.
    let approach (onLogs: int -> bool) (moving: int[]) (solved: int[]) (from: float[]) : Approach =
        let axis (k: int) =
            if not (onLogs k) || from[k] = 0.0 then Transform.Identity
            elif from[k] > 0.0 then Transform.Log
            else Transform.Below 0.0
        { Moving = moving
          Axes = Array.map axis moving
          Solved = solved
          WithPriors = false
          MostSteps = 200
          Tolerance = 1e-4
          Hope = -infinity
          Enough = infinity }

    /// The usual approach: on the logarithms of the parameters whose range has one sign.
    let usual (landscape: Landscape) (from: float[]) : Approach =
        approach
            (fun k -> landscape.Lower[k] >= 0.0 || landscape.Upper[k] <= 0.0)
            landscape.Searched
            landscape.Linear
            from

    let private coordinates (approach: Approach) (spot: Spot) : float[] =
        approach.Axes |> Array.mapi (fun i axis -> axis.Coordinate spot.Parameters[approach.Moving[i]])

    let private logPrior (landscape: Landscape) (approach: Approach) (i: int) (u: float) : float =
        match landscape.Unknowns[approach.Moving[i]] with
        | Some unknown when approach.WithPriors -> Unknown.logDensity unknown u
        | _ -> 0.0

    let private altitude (landscape: Landscape) (approach: Approach) (spot: Spot) : float =
        if approach.WithPriors then
            spot.LogLikelihood
            + Array.sum (Array.mapi (logPrior landscape approach) (coordinates approach spot))
        else
            spot.LogLikelihood

    /// The quadratic model of the moving parameters, each in units of its size, with the solved ones at their best.
    let private modelAt
        (landscape: Landscape)
        (approach: Approach)
        (spot: Spot)
        (jacobian: Matrix)
        (sizes: float[])
        : QuadraticModel =
        let here = coordinates approach spot
        let units = approach.Axes |> Array.mapi (fun i axis -> axis.Slope here[i] * sizes[i])
        let solved =
            approach.Solved
            |> Array.filter (fun k ->
                landscape.Lower[k] < spot.Parameters[k] && spot.Parameters[k] < landscape.Upper[k])
        let skip = solved.Length
        let gram =
            Landscape.gram
                jacobian
                (Array.append solved approach.Moving)
                (Array.append (Array.create skip 1.0) units)
                spot.Weights.Roots
                spot.Weights.Misfits
        let root = Workspace.Lasting.Copy gram
        for k in 0 .. skip - 1 do
            root[k, k] <- (1.0 + TrustRegion.Ridge) * root[k, k] + 1e-300
        let depth = if Cholesky.factorLeading root skip then skip else 0
        let reduced (i: int) (j: int) =
            let mutable sum = gram[skip + i, skip + j]
            for k in 0 .. depth - 1 do
                sum <- sum - root[k, skip + i] * root[k, skip + j]
            sum
        let room (bounds: float[]) (otherwise: float) =
            approach.Axes
            |> Array.mapi (fun i axis ->
                let step = (axis.Coordinate bounds[approach.Moving[i]] - here[i]) / sizes[i]
                if Double.IsNaN step then otherwise
                elif abs step < LeastRadius then 0.0
                else step)
        let model =
            { Curvature = Matrix.init here.Length here.Length reduced
              Rise = Array.init here.Length (fun i -> reduced i here.Length)
              Least = room landscape.Lower -infinity
              Most = room landscape.Upper infinity }
        for i in 0 .. (if approach.WithPriors then here.Length - 1 else -1) do
            let prior (step: float) = logPrior landscape approach i (here[i] + step * PriorStep * sizes[i])
            let bend = (2.0 * prior 0.0 - prior 1.0 - prior -1.0) / (PriorStep * PriorStep)
            if Double.IsFinite bend then
                model.Rise[i] <- model.Rise[i] + (prior 1.0 - prior -1.0) / (2.0 * PriorStep)
                model.Curvature[i, i] <- model.Curvature[i, i] + max 0.0 bend
        model

    let private stepped
        (landscape: Landscape)
        (approach: Approach)
        (spot: Spot)
        (sizes: float[])
        (step: float[])
        : Spot =
        let here = coordinates approach spot
        let value (i: int) (k: int) =
            // A step to the end of a range arrives there exactly, whatever the rounding of its coordinate.
            match approach.Axes[i].Value(here[i] + sizes[i] * step[i]) with
            | moved when moved - landscape.Lower[k] < LeastRadius * abs moved -> landscape.Lower[k]
            | moved when landscape.Upper[k] - moved < LeastRadius * abs moved -> landscape.Upper[k]
            | moved -> moved
        Vector.replace approach.Moving (Array.mapi value approach.Moving) spot.Parameters
        |> Landscape.solved landscape approach.Solved spot.Weights.Roots

    /// The rise that undoes what the linear model missed of a trial step. A step along it as well follows a bent
    /// valley (Transtrum and Sethna 2012), for a value more and no derivative.
    let private bend
        (approach: Approach)
        (spot: Spot)
        (jacobian: Matrix)
        (sizes: float[])
        (step: float[])
        (trial: Spot)
        : float[] =
        let here = coordinates approach spot
        let units = approach.Axes |> Array.mapi (fun i axis -> axis.Slope here[i] * sizes[i])
        let rise = Array.zeroCreate step.Length
        for row in 0 .. jacobian.Rows - 1 do
            let mutable missed = trial.Fitted[row] - spot.Fitted[row]
            for i in 0 .. step.Length - 1 do
                missed <- missed - jacobian[row, 1 + approach.Moving[i]] * units[i] * step[i]
            let pull = missed * spot.Weights.Roots[row] * spot.Weights.Roots[row]
            for i in 0 .. step.Length - 1 do
                rise[i] <- rise[i] - pull * jacobian[row, 1 + approach.Moving[i]] * units[i]
        rise

    /// The size of each moving parameter, in its coordinate. One at zero takes the change that would explain the
    /// misfits.
    let private sizesAt (approach: Approach) (spot: Spot) (jacobian: Matrix) (before: float[]) : float[] =
        approach.Moving
        |> Array.mapi (fun i k ->
            let size = max (abs spot.Parameters[k]) (SizeMemory * before[i])
            if not approach.Axes[i].IsIdentity then
                1.0
            elif size > 0.0 then
                size
            else
                let effect = Vector.squares (Array.map2 (*) spot.Weights.Roots (Matrix.column jacobian (1 + k)))
                if effect > 0.0 then sqrt (float jacobian.Rows / effect) else 1.0)

    /// The coordinates whose sd is many times their size.
    let private faded (model: QuadraticModel) : int[] =
        let size = model.Rise.Length
        let floor = 0.1 / (FadedSd * FadedSd)
        let lifted = Matrix.init size size (fun i j -> model.Curvature[i, j] + (if i = j then floor else 0.0))
        match Cholesky.regularised Workspace.Lasting TrustRegion.Ridge lifted with
        | Some root ->
            let variances = Matrix.diagonal (Cholesky.inverse Workspace.Lasting root)
            Indices.indicesWhere size (fun i -> variances[i] > FadedSd * FadedSd)
        | None -> Array.init size id

    let climb (landscape: Landscape) (approach: Approach) (start: Spot) : Summit =
        use workspace = new Workspace(true)
        let jacobian = Landscape.jacobian workspace landscape
        let height = altitude landscape approach
        let withDerivatives = Landscape.cost landscape landscape.Lower.Length
        let expense = ref 0.0
        let trialAt (spot: Spot) (sizes: float[]) (step: float[]) =
            expense.Value <-
                expense.Value + (if approach.Solved.Length > 0 then withDerivatives else Landscape.cost landscape 0)
            stepped landscape approach spot sizes step
        // A higher spot and the next radius, if any step within this radius promises enough.
        let rec improve (spot: Spot) (sizes: float[]) (model: QuadraticModel) (radius: float) =
            let damping = TrustRegion.dampingFor model radius
            let step = TrustRegion.damped model damping
            let length = sqrt (Vector.squares step)
            let promise = TrustRegion.gain model step
            if not (radius > LeastRadius && abs promise > approach.Tolerance) then
                None
            else
                let rec corrected (left: int) (last: float[]) (trial: Spot) =
                    let reached = height trial
                    if
                        left = 0
                        || approach.Solved.Length > 0
                        || reached = -infinity
                        || reached - height spot >= GoodShare * promise
                    then
                        trial
                    else
                        let rise = Vector.plus model.Rise 1.0 (bend approach spot jacobian sizes last trial)
                        let bent = TrustRegion.damped { model with Rise = rise } damping
                        let next =
                            if Vector.squares (Vector.minus bent step) < length * length then
                                trialAt spot sizes bent
                            else
                                trial
                        if height next > reached then corrected (left - 1) bent next else trial
                let trial = corrected Corrections step (trialAt spot sizes step)
                let share = (height trial - height spot) / abs promise
                if not (share > 0.0) then improve spot sizes model (0.3 * min radius length)
                elif share > GoodShare then Some(trial, min LargestRadius (max radius (2.0 * length)))
                elif share < PoorShare then Some(trial, 0.5 * length)
                else Some(trial, radius)
        let rec iterate (spot: Spot) (sizes: float[]) (radius: float) (trail: float list) =
            let here = height spot
            let ended (arrived: bool) =
                { Spot = spot; Altitude = here; Arrived = arrived; Faded = [||]; Expense = expense.Value }
            let pace =
                List.tryItem (PaceSteps - 1) trail
                |> Option.fold (fun _ past -> (here - past) / float PaceSteps) infinity
            if
                here = -infinity
                || here >= approach.Enough
                || trail.Length >= approach.MostSteps
                || here + HopeSteps * pace < approach.Hope
            then
                ended false
            elif approach.Moving.Length = 0 then
                ended true
            else
                expense.Value <- expense.Value + withDerivatives
                Landscape.evaluate landscape spot.Parameters jacobian
                let resized = sizesAt approach spot jacobian sizes
                let model = modelAt landscape approach spot jacobian resized
                match improve spot resized model radius with
                | Some(next, nextRadius) -> iterate next resized nextRadius (here :: trail)
                | None -> { ended true with Faded = Indices.pick (faded model) approach.Moving }
        iterate start (Array.zeroCreate approach.Moving.Length) (0.5 * LargestRadius) []
