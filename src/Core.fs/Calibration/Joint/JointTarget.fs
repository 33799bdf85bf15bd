namespace Calib.Core

open System

/// The joint posterior over the sampler's coordinates, one for each free unknown.
[<Sealed>]
type internal JointTarget(model: JointModel, layout: JointLayout) =
    let hyperparameters = (JointPriors.declare model layout (fun _ -> false)).Hyperparameters
    let coordinates = JointPriors.coordinates model layout hyperparameters
    let parameters = layout.Parameters.Length
    let places = Indices.indicesWhere coordinates.Length (fun k -> Unknown.isFree coordinates[k].Unknown)
    let free = Indices.pick places coordinates
    let known = coordinates |> Array.map (fun one -> defaultArg (JointCoordinate.fixedValue one) 0.0)

    let stated =
        Array.zip hyperparameters (Array.skip parameters coordinates)
        |> Array.filter (fun (_, coordinate) -> coordinate.AsInVignette)
        |> Array.map fst

    let inVignette (one: Hyperparameter) = Array.contains one stated
    let read = (JointPriors.declare model layout inVignette).ReaderAt parameters

    /// The log likelihood's derivative by a hyperparameter's own value, from its slopes by the members of the state.
    let slopeOf (one: Hyperparameter) : JointState -> JointState -> float -> float =
        let kernel (state: JointState) = if one.Owner = Owner.Field then state.Simulator else state.Discrepancy
        let isTheta (k: int) =
            stated |> Array.exists (fun other -> other.Owner = one.Owner && other.Role = Role.Length k)
        let byVariance (slope: JointState -> float) =
            if inVignette one then
                (fun _ slopes _ -> slope slopes)
            else
                (fun _ slopes sd -> 2.0 * sd * slope slopes)
        match one.Role, one.Owner with
        | Role.Length k, _ when isTheta k ->
            fun state slopes theta -> -(kernel slopes).Lengths[k] / ((kernel state).Powers[k] * theta)
        | Role.Length k, _ -> fun _ slopes length -> (kernel slopes).Lengths[k] / length
        | Role.InputPower k, _ when isTheta k ->
            fun state slopes power ->
                ((kernel slopes).Powers[k] - (kernel slopes).Lengths[k] * log (kernel state).Lengths[k]) / power
        | Role.InputPower k, _ -> fun _ slopes power -> (kernel slopes).Powers[k] / power
        | Role.Mean, _ -> fun _ slopes _ -> slopes.Mean
        | _, Owner.Field -> byVariance (fun slopes -> slopes.SimulatorVariance)
        | _, Owner.OwnField -> byVariance (fun slopes -> slopes.DiscrepancyVariance)
        | _, Owner.Runs -> byVariance (fun slopes -> slopes.RunVariance)
        | _ -> byVariance (fun slopes -> slopes.NoiseVariance)

    let slopeReaders =
        Array.append
            (Array.init parameters (fun k (_: JointState) (slopes: JointState) (_: float) -> slopes.Parameters[k]))
            (Array.map slopeOf hyperparameters)

    member _.Model: JointModel = model
    member _.Layout: JointLayout = layout

    /// Of the parameters and then the hyperparameters, fixed or free.
    member _.Coordinates: JointCoordinate[] = coordinates

    /// The parameters come first.
    member _.Free: JointCoordinate[] = free

    member _.FreeParameters: int = places |> Array.sumBy (fun k -> if k < parameters then 1 else 0)

    /// The free coordinates in the order of the report.
    member val Reported: int[] =
        JointPriors.reportOrder layout hyperparameters
        |> Array.choose (fun place -> Array.tryFindIndex ((=) place) places)

    /// Every unknown's scaled value.
    member _.Values(point: float[]) : float[] =
        Vector.replace places (Array.map2 JointCoordinate.value free point) known

    member _.State(values: float[]) : JointState = { read values with Parameters = Array.take parameters values }

    member _.LogPrior(point: float[]) : float =
        let mutable sum = 0.0
        for k in 0 .. point.Length - 1 do
            sum <- sum + JointCoordinate.logPrior free[k] point[k]
        sum

    /// The log posterior's gradient at a point, from the log likelihood's by the members of its state.
    member this.Gradient(point: float[], slopes: JointState) : float[] =
        let values = this.Values point
        let state = this.State values
        point
        |> Array.mapi (fun k z ->
            let ofPrior =
                (JointCoordinate.logPrior free[k] (z + 1e-4) - JointCoordinate.logPrior free[k] (z - 1e-4)) / 2e-4
            let slope =
                slopeReaders[places[k]] state slopes values[places[k]] * JointCoordinate.slope free[k] z + ofPrior
            if Double.IsFinite slope then slope else 0.0)

/// One chain over the joint posterior. It records the point in the order of the report, and then the log posterior
/// density of the quantities themselves.
[<Sealed>]
type internal JointWalker(target: JointTarget, distances: JointDistances) =
    let likelihood = JointLikelihood distances
    let mutable proposed: float[] * float = [||], -infinity

    member _.LogDensity(point: float[]) : float =
        let prior, values = target.LogPrior point, target.Values point
        let isDefined = prior > -infinity && Vector.allFinite values
        proposed <- point, (if isDefined then prior + likelihood.At(target.State values) else -infinity)
        snd proposed

    /// Zero where the density is.
    member this.Gradient(point: float[]) : float[] =
        if not (obj.ReferenceEquals(point, fst proposed)) then
            this.LogDensity point |> ignore
        if snd proposed > -infinity then
            target.Gradient(point, JointGradient.at likelihood (target.State(target.Values point)))
        else
            Array.zeroCreate point.Length

    /// For one thread alone, since it keeps its factors.
    member this.Density(cancellation: Threading.CancellationToken) : LogDensity =
        let value (point: float[]) =
            cancellation.ThrowIfCancellationRequested()
            this.LogDensity point
        let withGradient (point: float[]) =
            let gradient = this.Gradient point
            snd proposed, gradient
        LogDensity.create value |> LogDensity.withGradient withGradient

    member this.Chain: ChainModel<unit> =
        let settle (position: Position<unit>) =
            if obj.ReferenceEquals(position.Coordinates, fst proposed) then
                likelihood.Keep()
                proposed <- [||], -infinity
        let record (position: Position<unit>) =
            let jacobian = Array.sum (Array.map2 JointCoordinate.logJacobian target.Free position.Coordinates)
            Array.append (Indices.pick target.Reported position.Coordinates) [| position.Height - jacobian |]
        { ChainModel.ofDensity (this.Density Threading.CancellationToken.None) with
            Settle = settle
            Record = record }
