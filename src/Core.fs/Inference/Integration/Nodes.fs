namespace Calib.Core

open System.Collections.Generic

/// Thins a cloud to the few points at which predictions are made. A prediction varies smoothly with log sds and log
/// lengths, so it needs far fewer points than the density does.
[<RequireQualifiedAccess>]
module internal Nodes =
    /// A cell's weight counts to this power, which favours the tails, where intervals end.
    [<Literal>]
    let private TailPower = 0.8

    /// Centres stand for their cells if that loses under this share of the variance.
    [<Literal>]
    let private LostShare = 0.08

    /// A cell's point is drawn from this many, each with an equal share of its weight.
    [<Literal>]
    let private Tickets = 64

    [<NoEquality; NoComparison>]
    type private Cell = { Members: int[]; Weight: float; Centre: float[]; Variances: float[] }

    /// `axes` has each coordinate of every point.
    let private cellOf (weights: float[]) (axes: float[][]) (members: int[]) : Cell =
        let mutable weight = 0.0
        for i in members do
            weight <- weight + weights[i]
        let centre = Array.zeroCreate axes.Length
        let variances = Array.zeroCreate axes.Length
        for k in 0 .. axes.Length - 1 do
            // Sums are about one of the points, so that a coordinate which they share stays exactly as it is.
            let values = axes[k]
            let origin = values[members[0]]
            let mutable sum = 0.0
            let mutable squares = 0.0
            for i in members do
                let offset = values[i] - origin
                sum <- sum + weights[i] * offset
                squares <- squares + weights[i] * offset * offset
            centre[k] <- origin + sum / weight
            variances[k] <- max 0.0 ((squares - sum * sum / weight) / weight)
        { Members = members; Weight = weight; Centre = centre; Variances = variances }

    /// The members whose value is at most `middle`, and the others, each in their order.
    let private split (values: float[]) (middle: float) (members: int[]) : struct (int[] * int[]) =
        // Each is written to both and kept in one, since a branch here would be guessed wrongly half the time.
        let below, above = Array.zeroCreate members.Length, Array.zeroCreate members.Length
        let mutable count = 0
        for place in 0 .. members.Length - 1 do
            below[count] <- members[place]
            above[place - count] <- members[place]
            count <- count + System.Convert.ToInt32(values[members[place]] <= middle)
        struct (Array.sub below 0 count, Array.sub above 0 (members.Length - count))

    /// Halves the widest cell again and again.
    let private cells (count: int) (weights: float[]) (axes: float[][]) (whole: Cell) : Cell[] =
        let queue, finished = PriorityQueue<Cell, float>(), ResizeArray<Cell>()
        let add (cell: Cell) =
            if Array.sum cell.Variances > 1e-16 then
                queue.Enqueue(cell, -(cell.Weight ** TailPower) * Array.sum cell.Variances)
            else
                finished.Add cell
        add whole
        while queue.Count > 0 && queue.Count + finished.Count < count do
            let cell = queue.Dequeue()
            let k = System.Array.IndexOf(cell.Variances, Array.max cell.Variances)
            match split axes[k] cell.Centre[k] cell.Members with
            | [||], _
            | _, [||] -> finished.Add cell
            | below, above ->
                add (cellOf weights axes below)
                add (cellOf weights axes above)
        while queue.Count > 0 do
            finished.Add(queue.Dequeue())
        finished.ToArray()

    /// At most `count` points and their weights. A cell stands as its centre of mass where that loses little
    /// variance, and otherwise as one of its own points, drawn by weight, which loses none on average.
    let choose (seed: Seed) (count: int) (cloud: WeightedNodes) : float[][] * float[] =
        let live = Indices.indicesWhere cloud.Weights.Length (fun i -> cloud.Weights[i] > 1e-9)
        if live.Length <= count then
            Indices.pick live cloud.Points, Indices.pick live cloud.Weights
        else
            let axes = Array.init cloud.Points[0].Length (Points.row cloud.Points)
            let whole = cellOf cloud.Weights axes live
            let parts = cells count cloud.Weights axes whole
            let lost = parts |> Array.sumBy (fun cell -> cell.Weight * Array.sum cell.Variances)
            let generator = Generator seed
            let drawn (cell: Cell) =
                let tickets = Statistics.resample (Indices.pick cell.Members cloud.Weights) Tickets
                cloud.Points[cell.Members[tickets[generator.Below Tickets]]]
            parts
            |> Array.map (fun cell -> if lost < LostShare * Array.sum whole.Variances then cell.Centre else drawn cell),
            parts |> Array.map (fun cell -> cell.Weight)
