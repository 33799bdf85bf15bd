namespace Calib.Core

open System

/// The joint posterior over the sampler's coordinates, one for each free quantity.
[<Sealed>]
type internal JointTarget(model: JointModel, layout: JointLayout) =
    let quantities = JointPriors.quantities model layout
    let places = Indices.indicesWhere quantities.Length (fun k -> Unknown.isFree quantities[k].Unknown)
    let free = Indices.pick places quantities
    let known = quantities |> Array.map (fun quantity -> defaultArg (Quantity.fixedValue quantity) 0.0)
    let parameters, columns, inputs = layout.Parameters.Length, layout.Runs.Points.Length, layout.Places.Length

    // Where the simulator's scales, the discrepancy's scales, and the variances begin.
    let simulator, discrepancy, rest = parameters, parameters + 2 * columns, parameters + 2 * (columns + inputs)

    member _.Model: JointModel = model
    member _.Layout: JointLayout = layout
    member _.Quantities: Quantity[] = quantities

    /// The parameters come first.
    member _.Free: Quantity[] = free

    member _.FreeParameters: int = places |> Array.sumBy (fun k -> if k < parameters then 1 else 0)

    /// The coordinates in the order of the report.
    member val Reported: int[] = Array.init free.Length id |> Array.sortBy (fun k -> free[k].ColumnScaling.Rank)

    /// Every quantity's scaled value.
    member _.Values(point: float[]) : float[] = Vector.replace places (Array.map2 Quantity.value free point) known

    member _.State(values: float[]) : JointState =
        let terms (first: int) (count: int) =
            let powers = Array.sub values (first + count) count
            let logScale (k: int) (power: float) =
                log values[first + k] * (if quantities[first + k].AsInVignette then 1.0 else -power)
            { Kernel = model.Kernel; LogScales = Array.mapi logScale powers; Powers = powers }
        let variance (k: int) = if quantities[k].AsInVignette then values[k] else values[k] * values[k]
        { Parameters = Array.take parameters values
          Simulator = terms simulator columns
          Discrepancy = terms discrepancy inputs
          SimulatorVariance = variance rest
          DiscrepancyVariance = variance (rest + 1)
          // A floor too small to matter keeps exact data from making the matrix singular.
          NoiseVariance = variance (rest + 2) + 1e-12
          Mean = values[rest + 3]
          RunVariance = variance (rest + 4) }

    member _.LogPrior(point: float[]) : float =
        let mutable sum = 0.0
        for k in 0 .. point.Length - 1 do
            sum <- sum + Quantity.logPrior free[k] point[k]
        sum

    /// The log posterior's gradient at a point, from the log likelihood's by the members of its state.
    member this.Gradient(point: float[], slopes: JointState) : float[] =
        let values = this.Values point
        let byTerms (first: int) (terms: Terms) =
            let count = terms.Powers.Length
            let isLength (k: int) = not quantities[first + k].AsInVignette
            Array.append
                (terms.LogScales
                 |> Array.mapi (fun k slope ->
                     slope / values[first + k] * (if isLength k then -values[first + count + k] else 1.0)))
                (terms.Powers
                 |> Array.mapi (fun k slope ->
                     if isLength k then slope - terms.LogScales[k] * log values[first + k] else slope))
        let byVariance (k: int) (slope: float) = if quantities[k].AsInVignette then slope else 2.0 * values[k] * slope
        let byValue =
            Array.concat
                [| slopes.Parameters
                   byTerms simulator slopes.Simulator
                   byTerms discrepancy slopes.Discrepancy
                   [| byVariance rest slopes.SimulatorVariance
                      byVariance (rest + 1) slopes.DiscrepancyVariance
                      byVariance (rest + 2) slopes.NoiseVariance
                      slopes.Mean
                      byVariance (rest + 4) slopes.RunVariance |] |]
        point
        |> Array.mapi (fun k z ->
            let ofPrior = (Quantity.logPrior free[k] (z + 1e-4) - Quantity.logPrior free[k] (z - 1e-4)) / 2e-4
            let slope = byValue[places[k]] * Quantity.slope free[k] z + ofPrior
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

    member this.Chain: ChainModel<unit> =
        let withGradient (point: float[]) =
            let value = this.LogDensity point
            value, this.Gradient point
        let settle (position: Position<unit>) =
            if obj.ReferenceEquals(position.Coordinates, fst proposed) then
                likelihood.Keep()
                proposed <- [||], -infinity
        let record (position: Position<unit>) =
            let jacobian = Array.sum (Array.map2 Quantity.logJacobian target.Free position.Coordinates)
            Array.append (Indices.pick target.Reported position.Coordinates) [| position.Height - jacobian |]
        let density = LogDensity.create this.LogDensity |> LogDensity.withGradient withGradient
        { ChainModel.ofDensity density with Settle = settle; Record = record }
