namespace Calib.Core

/// The no-U-turn sampler (Hoffman and Gelman 2014), which draws from a trajectory's points by their weights
/// (Betancourt 2017). Momenta are in the coordinates in which `shape` is the identity.
[<RequireQualifiedAccess>]
module internal Nuts =
    /// A trajectory doubles at most this often. One that needs more is better served by a new shape.
    [<Literal>]
    let private MostDoublings = 8

    /// A trajectory whose energy has risen by this much has diverged.
    [<Literal>]
    let private DivergentEnergy = 1000.0

    [<NoEquality; NoComparison>]
    type private Phase<'State> = { Place: Position<'State>; Momentum: float[]; Force: float[] }

    /// A stretch of trajectory, from its near end to its far end in the order in which it was built.
    [<NoEquality; NoComparison>]
    type private Stretch<'State> =
        {
            Near: Phase<'State>
            Far: Phase<'State>
            Chosen: Position<'State>
            LogWeight: float
            /// The sum of its momenta.
            Travel: float[]
            /// It has turned back or diverged, and must not grow.
            Stopped: bool
        }

    let private energy (phase: Phase<'State>) : float = 0.5 * Vector.squares phase.Momentum - phase.Place.Height

    let private single (phase: Phase<'State>) (logWeight: float) : Stretch<'State> =
        { Near = phase
          Far = phase
          Chosen = phase.Place
          LogWeight = logWeight
          Travel = phase.Momentum
          Stopped = not (logWeight > -DivergentEnergy) }

    let private turned (first: Phase<'State>) (last: Phase<'State>) (travel: float[]) : bool =
        Vector.dot first.Momentum travel <= 0.0 || Vector.dot last.Momentum travel <= 0.0

    /// One stretch after another. The turn is tested across the seam too, where a whole period can hide.
    let private join (first: Stretch<'State>) (second: Stretch<'State>) (takeSecond: bool) : Stretch<'State> =
        let travel = Vector.plus first.Travel 1.0 second.Travel
        { Near = first.Near
          Far = second.Far
          Chosen = (if takeSecond then second.Chosen else first.Chosen)
          LogWeight = Statistics.addLogs first.LogWeight second.LogWeight
          Travel = travel
          Stopped =
            turned first.Near second.Far travel
            || turned first.Near second.Near (Vector.plus first.Travel 1.0 second.Near.Momentum)
            || turned first.Far second.Far (Vector.plus second.Travel 1.0 first.Far.Momentum) }

    let private forceAt (shape: Matrix) (place: Position<'State>) : float[] =
        match place.Slope with
        | Some slope when place.Height > -infinity -> Matrix.times shape slope
        | _ -> Array.zeroCreate shape.Rows

    let private leapfrog
        (differentiate: float[] -> Position<'State>)
        (shape: Matrix)
        (length: float)
        (from: Phase<'State>)
        : Phase<'State> =
        let halfway = Vector.plus from.Momentum (0.5 * length) from.Force
        let place = differentiate (Vector.plus from.Place.Coordinates length (Cholesky.colour shape halfway))
        let force = forceAt shape place
        { Place = place; Momentum = Vector.plus halfway (0.5 * length) force; Force = force }

    /// One trajectory with steps of this length. The model must have a gradient.
    let step (model: ChainModel<'State>) (shape: Matrix) (length: float) : Step<'State> =
        fun generator here ->
            let differentiate = model.Differentiate.Value here.State
            let place = if here.Slope.IsSome then here else differentiate here.Coordinates
            let start = { Place = place; Momentum = generator.Normals shape.Rows; Force = forceAt shape place }
            let logWeights = ResizeArray<float>()
            let rec build (from: Phase<'State>) (direction: float) (depth: int) : Stretch<'State> =
                if depth = 0 then
                    let next = leapfrog differentiate shape (direction * length) from
                    let logWeight = energy start - energy next
                    logWeights.Add(if System.Double.IsNaN logWeight then -infinity else logWeight)
                    single next logWeight
                else
                    let first = build from direction (depth - 1)
                    let second = if first.Stopped then first else build first.Far direction (depth - 1)
                    if second.Stopped then
                        second
                    else
                        let share = exp (second.LogWeight - Statistics.addLogs first.LogWeight second.LogWeight)
                        join first second (generator.Uniform() < share)
            // The whole's far end faces `heading`. Its new half is favoured, which moves the chain further.
            let rec grow (whole: Stretch<'State>) (heading: float) (depth: int) : Position<'State> =
                if whole.Stopped || depth = MostDoublings then
                    whole.Chosen
                else
                    let direction = if generator.Uniform() < 0.5 then 1.0 else -1.0
                    let facing =
                        if direction = heading then whole else { whole with Near = whole.Far; Far = whole.Near }
                    let added = build facing.Far direction depth
                    if added.Stopped then
                        whole.Chosen
                    else
                        let takeAdded = generator.Uniform() < exp (added.LogWeight - whole.LogWeight)
                        grow (join facing added takeAdded) direction (depth + 1)
            let reached = grow (single start 0.0) 1.0 0
            { Reached = reached
              Chance = logWeights |> Seq.averageBy (fun logWeight -> min 1.0 (exp logWeight))
              Spent = model.SlopeCost * float (logWeights.Count + (if here.Slope.IsSome then 0 else 1))
              Diverged = logWeights[logWeights.Count - 1] <= -DivergentEnergy }
