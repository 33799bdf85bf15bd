namespace Calib.Core

open System
open System.Numerics

/// Distinct keys other than 0, numbered in the order in which they came. A grid looks up every neighbour of every node,
/// which with the library's dictionary takes as long as a small model's density.
[<Sealed>]
type internal KeyTable() =
    let keys = ResizeArray<int64>()

    /// Open addressing: a key is in the first slot from its own on that is not another's. At most half are in use.
    let mutable slots: int64[] = Array.zeroCreate 256
    let mutable numbers: int[] = Array.zeroCreate 256

    let slotOf (key: int64) : int =
        let mutable slot = int ((uint64 key * 0x9E3779B97F4A7C15UL) >>> (64 - BitOperations.Log2(uint32 slots.Length)))
        while slots[slot] <> 0L && slots[slot] <> key do
            slot <- (slot + 1) &&& (slots.Length - 1)
        slot

    let place (number: int) : unit =
        let slot = slotOf keys[number]
        slots[slot] <- keys[number]
        numbers[slot] <- number

    member _.Count: int = keys.Count

    member _.Item
        with get (number: int): int64 = keys[number]

    /// A key's number, or -1.
    member _.Find(key: int64) : int =
        let slot = slotOf key
        if slots[slot] = 0L then -1 else numbers[slot]

    /// Adds a key, unless it is there.
    member _.Add(key: int64) : unit =
        if slots[slotOf key] = 0L then
            keys.Add key
            if 2 * keys.Count > slots.Length then
                slots <- Array.zeroCreate (4 * slots.Length)
                numbers <- Array.zeroCreate slots.Length
                for number in 0 .. keys.Count - 2 do
                    place number
            place (keys.Count - 1)

/// A log density at some of the nodes of a regular grid. A node's whole-number coordinates are packed into one key, ten
/// bits each.
[<NoEquality; NoComparison>]
type internal NodeGrid =
    {
        Origin: float[]
        /// One step along each axis, over all the density's coordinates.
        Axes: float[][]
        Keys: KeyTable
        /// In the order of the keys.
        Logs: float[]
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal NodeGrid =
    /// A marginal is smoothed over this share of a divided step, which hides the grid's ripple.
    [<Literal>]
    let private Smoothing = 0.6

    /// The parts into which a step is divided for a marginal.
    [<Literal>]
    let private Divisions = 6

    /// A curve through steep values can swing, so it is held to this much above the nodes on either side.
    [<Literal>]
    let private MostOvershoot = 0.5

    /// What one step along an axis adds to a key.
    let unit (axis: int) : int64 = 1L <<< (10 * axis)

    let along (key: int64) (axis: int) : int = int ((key >>> (10 * axis)) &&& 1023L) - 512

    /// A bit above all the axes' keeps a key from being 0.
    let keyOf (steps: int[]) : int64 =
        (1L <<< 62) + (steps |> Array.mapi (fun axis step -> int64 (step + 512) * unit axis) |> Array.sum)

    let pointOf (grid: NodeGrid) (key: int64) : float[] =
        let point = Array.zeroCreate grid.Origin.Length
        for k in 0 .. point.Length - 1 do
            let mutable sum = grid.Origin[k]
            for axis in 0 .. grid.Axes.Length - 1 do
                sum <- sum + float (along key axis) * grid.Axes[axis][k]
            point[k] <- sum
        point

    /// Along each axis, how far the even nodes' sum is from the odd nodes': the error of a grid twice as coarse.
    let imbalances (grid: NodeGrid) (weights: float[]) : float[] =
        Array.init grid.Axes.Length (fun axis ->
            let mutable sum = 0.0
            for node in 0 .. weights.Length - 1 do
                sum <- sum + weights[node] * float (1 - 2 * (along grid.Keys[node] axis &&& 1))
            abs sum)

    /// The density at a share `t` of the step from `here` to `next`, by the cubic through the nearest four nodes' logs.
    /// Where some are missing it is the node's own value.
    let inline private between
        (before: Vector<float>)
        (here: Vector<float>)
        (next: Vector<float>)
        (beyond: Vector<float>)
        (t: float)
        : Vector<float> =
        let bend = next - here * 2.0 + before
        let twist = beyond - (next - here) * 3.0 - before
        let cubic = Vector.ConditionalSelect(Vector.IsFinite twist, twist * ((t + 1.0) / 6.0), Vector<float>.Zero)
        let value = here + (next - here + (bend * 0.5 + cubic) * (t - 1.0)) * t
        let held = Vector.MinNative(value, Vector.MaxNative(here, next) + Simd.splat MostOvershoot)
        Simd.exp (Vector.MaxNative(Vector.ConditionalSelect(Vector.IsFinite value, held, here), Simd.splat -700.0))

    /// The density, over the greatest at a node, at the middle of each part of some nodes' steps along an axis: a row
    /// for each part.
    let private divided (workspace: Workspace) (grid: NodeGrid) (nodes: int[]) (axis: int) : Matrix =
        let top = Array.max grid.Logs
        let above, below = Array.create grid.Logs.Length -1, Array.create grid.Logs.Length -1
        for node in 0 .. above.Length - 1 do
            above[node] <- grid.Keys.Find(grid.Keys[node] + unit axis)
            if above[node] >= 0 then
                below[above[node]] <- node
        let near, parts = workspace.Matrix(5, nodes.Length), workspace.Matrix(Divisions, nodes.Length)
        let inline logOf (node: int) = if node < 0 then nan else grid.Logs[node] - top
        let inline further (links: int[]) (node: int) = if links[node] < 0 then -1 else links[links[node]]
        for i in 0 .. nodes.Length - 1 do
            near[0, i] <- logOf (further below nodes[i])
            near[1, i] <- logOf below[nodes[i]]
            near[2, i] <- logOf nodes[i]
            near[3, i] <- logOf above[nodes[i]]
            near[4, i] <- logOf (further above nodes[i])
        for part in 0 .. Divisions - 1 do
            let share = (float part + 0.5) / float Divisions - 0.5
            let side = sign share
            Simd.fill parts.Data (part * parts.Stride) 0 nodes.Length (fun i ->
                let inline at (steps: int) = Simd.load near.Data ((2 + steps * side) * near.Stride + i)
                between (at -1) (at 0) (at 1) (at 2) (abs share))
        parts

    /// One coordinate's distribution, from its value at some nodes and its change along each axis. Smoothing the nodes
    /// themselves would fatten a steep tail, so each is first divided along the axis that moves the coordinate most.
    let marginal (grid: NodeGrid) (nodes: int[]) (values: float[]) (steps: float[]) : Mixture =
        if Vector.largest steps = 0.0 then
            Mixture.normal values[0] 0.0
        else
            let axis = Array.IndexOf(Array.map abs steps, Vector.largest steps)
            let step = steps[axis]
            use workspace = new Workspace(true)
            let parts = divided workspace grid nodes axis
            // Parts that nearly coincide are gathered in bins, each at its centre of mass.
            let perUnit = 2.0 * float Divisions / abs step
            let low = Array.min values - abs step
            let masses = Array.zeroCreate<float>(1 + int ((Array.max values + abs step - low) * perUnit))
            let moments = Array.zeroCreate<float> masses.Length
            for part in 0 .. Divisions - 1 do
                let shift = ((float part + 0.5) / float Divisions - 0.5) * step - low
                for i in 0 .. nodes.Length - 1 do
                    let offset = values[i] + shift
                    let bin = Double.ConvertToIntegerNative<int>(offset * perUnit)
                    masses[bin] <- masses[bin] + parts[part, i]
                    moments[bin] <- moments[bin] + parts[part, i] * offset
            let filled = Indices.indicesWhere masses.Length (fun bin -> masses[bin] > 0.0)
            filled
            |> Array.map (fun bin -> low + moments[bin] / masses[bin])
            |> Mixture.smooth
                (Smoothing * abs step / float Divisions)
                (Vector.scaled (1.0 / Array.sum masses) (Indices.pick filled masses))
