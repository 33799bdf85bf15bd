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
    let private flood
        (execution: Execution)
        (density: float[] -> float)
        (most: int)
        (grid: Grid)
        (seeds: int64[])
        : bool =
        let depth = 7.0 + float grid.Axes.Length
        let seen = HashSet<int64> seeds
        let mutable wave = Array.ofSeq seen
        let mutable top = -infinity
        while wave.Length > 0 && seen.Count <= most do
            let keys = wave
            let values =
                Execution.map
                    execution
                    (fun key -> if grid.Values.ContainsKey key then grid.Values[key] else density (pointOf grid key))
                    keys
            top <- max top (Array.max values)
            let next = ResizeArray<int64>()
            for i in 0 .. keys.Length - 1 do
                grid.Values[keys[i]] <- values[i]
                if values[i] > top - depth then
                    for axis in 0 .. grid.Axes.Length - 1 do
                        if abs (along keys[i] axis) < 250 then
                            if seen.Add(keys[i] + unit axis) then
                                next.Add(keys[i] + unit axis)
                            if seen.Add(keys[i] - unit axis) then
                                next.Add(keys[i] - unit axis)
            wave <- next.ToArray()
        wave.Length = 0

    /// Along each axis, how far the even nodes' sum is from the odd nodes': the error of a grid twice as coarse.
    let private imbalances (grid: Grid) : float[] =
        let keys, weights = Seq.toArray grid.Values.Keys, Statistics.weights (Seq.toArray grid.Values.Values)
        Array.init grid.Axes.Length (fun axis ->
            abs (Vector.dot weights (keys |> Array.map (fun key -> if along key axis % 2 = 0 then 1.0 else -1.0))))

    let private halve (axis: int) (grid: Grid) : Grid =
        let values = Dictionary<int64, float>()
        for node in grid.Values do
            if abs (along node.Key axis) < 250 then
                values[node.Key + int64 (along node.Key axis) * unit axis] <- node.Value
        { grid with
            Axes = Array.updateAt axis (Vector.scaled 0.5 grid.Axes[axis]) grid.Axes
            Values = values }

    let private cloudOf (coordinates: int[]) (grid: Grid) : WeightedNodes =
        let logs = Seq.toArray grid.Values.Values
        let all = Statistics.weights logs
        let kept = Indices.indicesWhere all.Length (fun i -> all[i] > 1e-9)
        let points, weights =
            Indices.pick kept (Seq.toArray grid.Values.Keys) |> Array.map (pointOf grid),
            Statistics.weights (Indices.pick kept logs)
        let logVolume =
            coordinates |> Array.mapi (fun axis coordinate -> log (grid.Axes[axis][coordinate])) |> Array.sum
        let marginal (k: int) =
            Mixture.smooth (0.6 * Vector.largest (Points.row grid.Axes k)) weights (Points.row points k)
        { Points = points
          Weights = weights
          LogEvidence = Statistics.logSumExp logs + logVolume
          Marginals = Array.init grid.Origin.Length marginal
          Rule = Quadrature.Grid
          // Halving the step at least squares the trapezoid rule's error.
          Error = pown (Vector.largest (imbalances grid)) 2 }

    /// Integrates over some coordinates, with the rest held at the first mode. None when it takes too many nodes.
    let integrate
        (execution: Execution)
        (density: float[] -> float)
        (most: int)
        (coordinates: int[])
        (modes: Mode[])
        : WeightedNodes option =
        let size, origin = coordinates.Length, modes[0].Point
        let root = Modes.conditional modes[0] coordinates
        let spacing =
            if size <= 2 then 1.0
            elif size = 3 then 1.2
            else 1.4
        // The axes are triangular: axis k moves coordinates 0 to k. No step is longer than 0.8 in any of them.
        let axes =
            Array.init size (fun axis ->
                let step = Cholesky.upperOf root (Array.init size (fun k -> if k = axis then spacing else 0.0))
                Vector.replace coordinates (Optimise.limited 0.8 step) (Array.zeroCreate origin.Length))
        let nearest (mode: Mode) =
            let triangle = Matrix.init size size (fun k axis -> axes[axis][coordinates[k]])
            Cholesky.upperOf triangle (Indices.pick coordinates (Vector.minus mode.Point origin))
            |> Array.map (fun steps -> int (Math.Clamp(Math.Round steps, -240.0, 240.0)))
            |> keyOf
        let rec refine (grid: Grid) (left: int) =
            let gaps = imbalances grid
            if left = 0 || Vector.largest gaps < 0.15 then
                grid
            else
                let finer = halve (Array.IndexOf(gaps, Array.max gaps)) grid
                if flood execution density most finer (Seq.toArray finer.Values.Keys) then
                    refine finer (left - 1)
                else
                    grid
        let grid = { Origin = origin; Axes = axes; Values = Dictionary() }
        if flood execution density most grid (Array.map nearest modes) then
            Some(cloudOf coordinates (refine grid 4))
        else
            None
