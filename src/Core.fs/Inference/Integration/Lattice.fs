namespace Calib.Core

open System

/// A grid that grows outwards from the modes for as long as the density is not negligible, and so follows ridges.
/// The trapezoid rule converges geometrically on smooth densities, so about one node an sd is enough.
[<RequireQualifiedAccess>]
module internal Lattice =
    /// So many axes fit in a node's key.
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

    /// Evaluates wave after wave of neighbours, from the keys that a grid has. Values that it has are kept. None
    /// when that would take more than `most` nodes.
    let private flood (execution: Execution) (density: LogDensity) (most: int) (grid: NodeGrid) : NodeGrid option =
        let depth = Depth + float grid.Axes.Length
        let keys = grid.Keys
        let logs = ResizeArray grid.Logs
        let mutable first = 0
        let mutable top = -infinity
        while first < keys.Count && keys.Count <= most do
            let points = Array.init (keys.Count - logs.Count) (fun k -> NodeGrid.pointOf grid keys[logs.Count + k])
            logs.AddRange(LogDensity.atEach execution density points)
            for node in first .. logs.Count - 1 do
                top <- max top logs[node]
            for node in first .. logs.Count - 1 do
                if logs[node] > top - depth then
                    for axis in 0 .. grid.Axes.Length - 1 do
                        if abs (NodeGrid.along keys[node] axis) < Reach then
                            keys.Add(keys[node] + NodeGrid.unit axis)
                            keys.Add(keys[node] - NodeGrid.unit axis)
            first <- logs.Count
        if first = keys.Count then Some { grid with Logs = logs.ToArray() } else None

    let private halve (axis: int) (grid: NodeGrid) : NodeGrid =
        let along (node: int) = NodeGrid.along grid.Keys[node] axis
        let kept = Indices.indicesWhere grid.Logs.Length (fun node -> abs (along node) < Reach)
        let keys = KeyTable()
        for node in kept do
            keys.Add(grid.Keys[node] + int64 (along node) * NodeGrid.unit axis)
        { grid with
            Axes = Array.updateAt axis (Vector.scaled 0.5 grid.Axes[axis]) grid.Axes
            Keys = keys
            Logs = Indices.pick kept grid.Logs }

    let private cloudOf (coordinates: int[]) (grid: NodeGrid) (all: float[]) (imbalance: float) : WeightedNodes =
        let kept = Indices.indicesWhere all.Length (fun i -> all[i] > 1e-9)
        let points = kept |> Array.map (fun node -> NodeGrid.pointOf grid grid.Keys[node])
        let weights = Indices.pick kept all
        let logVolume =
            coordinates |> Array.mapi (fun axis coordinate -> log (grid.Axes[axis][coordinate])) |> Array.sum
        let marginal (k: int) = NodeGrid.marginal grid kept (Points.row points k) (Points.row grid.Axes k)
        { Points = points
          Weights = Vector.scaled (1.0 / Array.sum weights) weights
          LogEvidence = Array.max grid.Logs - log (Array.max all) + logVolume
          Marginals = Array.init grid.Origin.Length marginal
          Rule = Quadrature.Grid
          // Halving the step at least squares the trapezoid rule's error.
          Error = imbalance * imbalance }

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
            |> NodeGrid.keyOf
        let rec refine (left: int) (grid: NodeGrid) =
            let weights = Statistics.weights grid.Logs
            let gaps = NodeGrid.imbalances grid weights
            let finer =
                if left = 0 || Vector.largest gaps < Balanced then
                    None
                else
                    flood execution density most (halve (Array.IndexOf(gaps, Array.max gaps)) grid)
            match finer with
            | Some next -> refine (left - 1) next
            | None -> cloudOf coordinates grid weights (Vector.largest gaps)
        let keys = KeyTable()
        for mode in modes do
            keys.Add(nearest mode)
        flood execution density most { Origin = origin; Axes = axes; Keys = keys; Logs = [||] }
        |> Option.map (refine MostRefinements)
