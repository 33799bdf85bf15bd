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

    let private cellOf (cloud: WeightedNodes) (members: int[]) : Cell =
        let weights = Indices.pick members cloud.Weights
        let points = Indices.pick members cloud.Points
        let centre = Statistics.weightedMean weights points
        let weight = Array.sum weights
        let variances = Array.zeroCreate centre.Length
        for i in 0 .. members.Length - 1 do
            for k in 0 .. centre.Length - 1 do
                variances[k] <-
                    variances[k] + weights[i] / weight * (points[i][k] - centre[k]) * (points[i][k] - centre[k])
        { Members = members; Weight = weight; Centre = centre; Variances = variances }

    /// Halves the widest cell again and again.
    let private cells (count: int) (cloud: WeightedNodes) (whole: Cell) : Cell[] =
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
            match cell.Members |> Array.partition (fun i -> cloud.Points[i][k] <= cell.Centre[k]) with
            | [||], _
            | _, [||] -> finished.Add cell
            | below, above ->
                add (cellOf cloud below)
                add (cellOf cloud above)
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
            let whole = cellOf cloud live
            let parts = cells count cloud whole
            let lost = parts |> Array.sumBy (fun cell -> cell.Weight * Array.sum cell.Variances)
            let generator = Generator seed
            let drawn (cell: Cell) =
                let tickets = Statistics.resample (Indices.pick cell.Members cloud.Weights) Tickets
                cloud.Points[cell.Members[tickets[generator.Below Tickets]]]
            parts
            |> Array.map (fun cell -> if lost < LostShare * Array.sum whole.Variances then cell.Centre else drawn cell),
            parts |> Array.map (fun cell -> cell.Weight)
