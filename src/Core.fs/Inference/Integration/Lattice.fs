namespace Calib.Core

open System
open System.Collections.Generic

/// A grid that grows outwards from the modes for as long as the density is not negligible, and so follows ridges.
/// The trapezoid rule converges geometrically on smooth densities, so about one node an sd is enough.
[<RequireQualifiedAccess>]
module internal Lattice =
    /// A node's whole-number coordinates are packed into one key, ten bits each.
    [<Literal>]
    let MostDimensions = 6

    /// The grid grows this many steps from its origin, so that its keys still fit once a step is halved.
    [<Literal>]
    let private Reach = 250

    /// It grows until the log density has fallen by this, and one more for each dimension.
    [<Literal>]
    let private Depth = 7.0

    /// No step is longer in any coordinate, since a flat mode can hide a steep side.
    [<Literal>]
    let private LongestStep = 0.8

    /// An axis is refined while its even and odd nodes differ by this share of the mass: an error of 2%.
    [<Literal>]
    let private Balanced = 0.15

    /// Each doubles the nodes.
    [<Literal>]
    let private MostRefinements = 4

    /// A marginal is smoothed over this share of a divided step, which hides the grid's ripple.
    [<Literal>]
    let private Smoothing = 0.6

    /// The parts into which a step is divided for a marginal: an even number.
    [<Literal>]
    let private Divisions = 6

    /// A curve through steep values can swing, so it is held to this much above the nodes on either side.
    [<Literal>]
    let private MostOvershoot = 0.5

    let private unit (axis: int) : int64 = 1L <<< (10 * axis)
    let private along (key: int64) (axis: int) : int = int ((key >>> (10 * axis)) &&& 1023L) - 512
    let private keyOf (steps: int[]) : int64 =
        steps |> Array.mapi (fun axis step -> int64 (step + 512) * unit axis) |> Array.sum

    [<NoEquality; NoComparison>]
    type private Grid =
        {
            Origin: float[]
            /// One step along each axis, over all the target's coordinates.
            Axes: float[][]
            Values: Dictionary<int64, float>
        }

    let private pointOf (grid: Grid) (key: int64) : float[] =
        let point = Array.copy grid.Origin
        for axis in 0 .. grid.Axes.Length - 1 do
            let steps = float (along key axis)
            for k in 0 .. point.Length - 1 do
                point[k] <- point[k] + steps * grid.Axes[axis][k]
        point

    /// Evaluates wave after wave of neighbours. False when that would take more than `most` nodes.
    let private flood (execution: Execution) (density: LogDensity) (most: int) (grid: Grid) (seeds: int64[]) : bool =
        let depth = Depth + float grid.Axes.Length
        let seen = HashSet<int64> seeds
        let mutable wave = Array.ofSeq seen
        let mutable top = -infinity
        while wave.Length > 0 && seen.Count <= most do
            let keys = wave
            let fresh = keys |> Array.filter (fun key -> not (grid.Values.ContainsKey key))
            let found = LogDensity.atEach execution density (Array.map (pointOf grid) fresh)
            for i in 0 .. fresh.Length - 1 do
                grid.Values[fresh[i]] <- found[i]
            let values = keys |> Array.map (fun key -> grid.Values[key])
            top <- max top (Array.max values)
            let next = ResizeArray<int64>()
            for i in 0 .. keys.Length - 1 do
                if values[i] > top - depth then
                    for axis in 0 .. grid.Axes.Length - 1 do
                        if abs (along keys[i] axis) < Reach then
                            if seen.Add(keys[i] + unit axis) then
                                next.Add(keys[i] + unit axis)
                            if seen.Add(keys[i] - unit axis) then
                                next.Add(keys[i] - unit axis)
            wave <- next.ToArray()
        wave.Length = 0

    /// Along each axis, how far the even nodes' sum is from the odd nodes': the error of a grid twice as coarse.
    let private imbalances (grid: Grid) : float[] =
        let keys = Seq.toArray grid.Values.Keys
        let weights = Statistics.weights (Seq.toArray grid.Values.Values)
        Array.init grid.Axes.Length (fun axis ->
            abs (Vector.dot weights (keys |> Array.map (fun key -> if along key axis % 2 = 0 then 1.0 else -1.0))))

    let private halve (axis: int) (grid: Grid) : Grid =
        let values = Dictionary<int64, float>()
        for node in grid.Values do
            if abs (along node.Key axis) < Reach then
                values[node.Key + int64 (along node.Key axis) * unit axis] <- node.Value
        { grid with
            Axes = Array.updateAt axis (Vector.scaled 0.5 grid.Axes[axis]) grid.Axes
            Values = values }

    /// The log density a few steps from a node along an axis; NaN where the grid ends.
    let private near (grid: Grid) (key: int64) (axis: int) (steps: int64) : float =
        let mutable value = 0.0
        if grid.Values.TryGetValue(key + steps * unit axis, &value) then value else nan

    /// The log density at a share of the step from `here` to `next`, by the cubic through the nearest four nodes.
    /// Where some are missing it is the node's own value.
    let inline private between (before: float) (here: float) (next: float) (beyond: float) (t: float) : float =
        let bend = next - 2.0 * here + before
        let twist = beyond - 3.0 * next + 3.0 * here - before
        let cubic = if Double.IsFinite twist then twist * (t + 1.0) * (1.0 / 6.0) else 0.0
        let value = here + t * (next - here + (t - 1.0) * (0.5 * bend + cubic))
        if Double.IsFinite value then
            Double.MinNative(value, Double.MaxNative(here, next) + MostOvershoot)
        else
            here

    /// The density, over the greatest at a node, at the middle of each part of each node's step along an axis.
    let private divided (workspace: Workspace) (grid: Grid) (keys: int64[]) (axis: int) : float[] =
        let top = Array.max (Seq.toArray grid.Values.Values)
        let parts = workspace.Buffer(Product.padded (Divisions * keys.Length))
        for node in 0 .. keys.Length - 1 do
            let inline at (steps: int64) = near grid keys[node] axis steps - top
            let farBelow, below, here, above, farAbove = at -2L, at -1L, at 0L, at 1L, at 2L
            for k in 0 .. Divisions / 2 - 1 do
                let t = (float k + 0.5) / float Divisions
                parts[Divisions * node + Divisions / 2 + k] <- between below here above farAbove t
                parts[Divisions * node + Divisions / 2 - 1 - k] <- between above here below farBelow t
        Simd.fill parts 0 0 (Divisions * keys.Length) (fun at ->
            Simd.exp (Numerics.Vector.MaxNative(Simd.load parts at, Simd.splat -700.0)))
        parts

    /// One coordinate's distribution, from its value at each node and its change along each axis. Smoothing the nodes
    /// themselves would fatten a steep tail, so each is first divided along the axis that moves the coordinate most.
    let private marginal (grid: Grid) (keys: int64[]) (values: float[]) (steps: float[]) : Mixture =
        if Vector.largest steps = 0.0 then
            Mixture.normal values[0] 0.0
        else
            let axis = Array.IndexOf(Array.map abs steps, Vector.largest steps)
            let shares = Array.init Divisions (fun k -> (float k + 0.5) / float Divisions - 0.5)
            let step = steps[axis]
            use workspace = new Workspace(true)
            let parts = divided workspace grid keys axis
            // Parts that nearly coincide are gathered in bins, each at its centre of mass.
            let width = 0.5 * abs step / float Divisions
            let low = Array.min values - abs step
            let masses = Array.zeroCreate<float>(1 + int ((Array.max values + abs step - low) / width))
            let moments = Array.zeroCreate<float> masses.Length
            for node in 0 .. keys.Length - 1 do
                for k in 0 .. Divisions - 1 do
                    let offset = values[node] + shares[k] * step - low
                    let mass = parts[Divisions * node + k]
                    let bin = int (offset / width)
                    masses[bin] <- masses[bin] + mass
                    moments[bin] <- moments[bin] + mass * offset
            let filled = Indices.indicesWhere masses.Length (fun bin -> masses[bin] > 0.0)
            filled
            |> Array.map (fun bin -> low + moments[bin] / masses[bin])
            |> Mixture.smooth
                (Smoothing * abs step / float Divisions)
                (Vector.scaled (1.0 / Array.sum masses) (Indices.pick filled masses))

    let private cloudOf (coordinates: int[]) (grid: Grid) : WeightedNodes =
        let logs = Seq.toArray grid.Values.Values
        let all = Statistics.weights logs
        let kept = Indices.indicesWhere all.Length (fun i -> all[i] > 1e-9)
        let keys = Indices.pick kept (Seq.toArray grid.Values.Keys)
        let points = Array.map (pointOf grid) keys
        let weights = Statistics.weights (Indices.pick kept logs)
        let logVolume =
            coordinates |> Array.mapi (fun axis coordinate -> log (grid.Axes[axis][coordinate])) |> Array.sum
        { Points = points
          Weights = weights
          LogEvidence = Statistics.logSumExp logs + logVolume
          Marginals =
            Array.init grid.Origin.Length (fun k -> marginal grid keys (Points.row points k) (Points.row grid.Axes k))
          Rule = Quadrature.Grid
          // Halving the step at least squares the trapezoid rule's error.
          Error = pown (Vector.largest (imbalances grid)) 2 }

    /// Integrates over some coordinates, with the rest held at the first mode. None when it takes too many nodes.
    let integrate
        (execution: Execution)
        (density: LogDensity)
        (most: int)
        (coordinates: int[])
        (modes: Mode[])
        : WeightedNodes option =
        let size = coordinates.Length
        let origin = modes[0].Point
        let root = Modes.conditional modes[0] coordinates
        // In sds. More dimensions can afford fewer nodes along each.
        let spacing =
            if size <= 2 then 1.0
            elif size = 3 then 1.2
            else 1.4
        // The axes are triangular: axis k moves coordinates 0 to k.
        let axes =
            Array.init size (fun axis ->
                let step = Cholesky.upperOf root (Array.init size (fun k -> if k = axis then spacing else 0.0))
                Vector.replace coordinates (Optimise.limited LongestStep step) (Array.zeroCreate origin.Length))
        let nearest (mode: Mode) =
            let triangle = Matrix.init size size (fun k axis -> axes[axis][coordinates[k]])
            Cholesky.upperOf triangle (Indices.pick coordinates (Vector.minus mode.Point origin))
            |> Array.map (fun steps -> int (Math.Clamp(Math.Round steps, -240.0, 240.0)))
            |> keyOf
        let rec refine (grid: Grid) (left: int) =
            let gaps = imbalances grid
            if left = 0 || Vector.largest gaps < Balanced then
                grid
            else
                let finer = halve (Array.IndexOf(gaps, Array.max gaps)) grid
                if flood execution density most finer (Seq.toArray finer.Values.Keys) then
                    refine finer (left - 1)
                else
                    grid
        let grid = { Origin = origin; Axes = axes; Values = Dictionary() }
        if flood execution density most grid (Array.map nearest modes) then
            Some(cloudOf coordinates (refine grid MostRefinements))
        else
            None
