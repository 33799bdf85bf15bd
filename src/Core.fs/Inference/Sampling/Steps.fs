namespace Calib.Core

/// Where a chain is: the sampler's point, the model's own state, and the log density of the two.
[<NoEquality; NoComparison>]
type internal Position<'State> =
    {
        Coordinates: float[]
        /// Minus infinity where it is undefined.
        Height: float
        /// The gradient by the coordinates, if it was worked out.
        Slope: float[] option
        /// What the model samples by itself, with whatever it wants to keep of the evaluation.
        State: 'State
    }

/// What one chain samples. Each chain gets its own, so its functions may keep buffers and tuning.
[<NoEquality; NoComparison>]
type internal ChainModel<'State> =
    {
        /// The state with which a chain starts.
        Initial: 'State
        /// The position at a point, with the sampled part of the state held.
        Evaluate: 'State -> float[] -> Position<'State>
        /// The same with its `Slope`, where the density is defined.
        Differentiate: ('State -> float[] -> Position<'State>) option
        /// What `Differentiate` costs, in calls of `Evaluate`.
        SlopeCost: float
        /// The model's own step, made once an iteration, and told whether the chain is warming up. It may move the
        /// point as well as the state. If it moves either, the position that it gives has no stale `Slope`.
        OwnStep: Generator -> bool -> Position<'State> -> Position<'State>
        /// Told the position after each of the sampler's steps. No other position so far will be used again.
        Settle: Position<'State> -> unit
        /// The numbers to keep of a draw.
        Record: Position<'State> -> float[]
    }

/// What one step did.
[<NoEquality; NoComparison>]
type internal Transition<'State> =
    {
        Reached: Position<'State>
        /// The chance of moving that it had.
        Chance: float
        /// In evaluations of the density.
        Spent: float
        /// Whether a trajectory flew off, which shows a region that its steps are too long to enter.
        Diverged: bool
    }

/// A move that leaves a density as it is.
type internal Step<'State> = Generator -> Position<'State> -> Transition<'State>

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal ChainModel =
    /// A model with no state of its own. It records the point and then the log density.
    let ofDensity (density: LogDensity) : ChainModel<unit> =
        let differentiate (gradient: float[] -> float * float[]) () (point: float[]) =
            let value, slope = gradient point
            { Coordinates = point; Height = value; Slope = Some slope; State = () }
        { Initial = ()
          Evaluate = fun () point -> { Coordinates = point; Height = density.At point; Slope = None; State = () }
          Differentiate = Option.map differentiate density.Gradient
          SlopeCost = density.GradientCost
          OwnStep = fun _ _ position -> position
          Settle = ignore
          Record = fun position -> Array.append position.Coordinates [| position.Height |] }

/// The steps that need no gradient.
[<RequireQualifiedAccess>]
module internal Steps =
    /// The rule of Metropolis and Hastings. `correction` is the log ratio of the proposal's densities, back over forth.
    let private decide (model: ChainModel<'State>) (point: float[]) (correction: float) : Step<'State> =
        fun generator here ->
            let proposed = model.Evaluate here.State point
            let ratio = exp (proposed.Height - here.Height + correction)
            let chance = if ratio > 0.0 then min 1.0 ratio else 0.0
            { Reached = (if generator.Uniform() < chance then proposed else here)
              Chance = chance
              Spent = 1.0
              Diverged = false }

    /// A draw from the fitted proposal, wherever the chain is. A proposal of the first coordinates leaves the rest.
    let independent (model: ChainModel<'State>) (proposal: StudentComponent[]) : Step<'State> =
        fun generator here ->
            let drawn = Proposal.sample proposal generator
            let replaced, held = Array.splitAt drawn.Length here.Coordinates
            let correction = Proposal.logDensity proposal replaced - Proposal.logDensity proposal drawn
            decide model (Array.append drawn held) correction generator here

    /// A normal step, whose covariance has the factor `length` times `shape`.
    let randomWalk (model: ChainModel<'State>) (shape: Matrix) (length: float) : Step<'State> =
        fun generator here ->
            let direction = Cholesky.colour shape (generator.Normals shape.Rows)
            decide model (Vector.plus here.Coordinates length direction) 0.0 generator here

    /// A normal step along one coordinate. One for each makes a sweep of Metropolis-within-Gibbs.
    let coordinate (model: ChainModel<'State>) (index: int) (length: float) : Step<'State> =
        fun generator here ->
            decide model (Modes.shift here.Coordinates index (length * generator.Normal())) 0.0 generator here

    /// A move by the offset of one mode from another. It is symmetric, since both are drawn blindly.
    let hop (model: ChainModel<'State>) (modes: float[][]) : Step<'State> =
        fun generator here ->
            let from = generator.Below modes.Length
            let into = (from + 1 + generator.Below(modes.Length - 1)) % modes.Length
            decide model (Vector.plus here.Coordinates 1.0 (Vector.minus modes[into] modes[from])) 0.0 generator here
