namespace Calib.Core

open System.Collections.Generic

/// Small sets of points that stand for large ones. Distances are in units of `scales`.
[<RequireQualifiedAccess>]
module internal Thinning =
    /// One point at random from each of `count` boxes, which come from halving the widest side again and again; and the
    /// share of the points that each stands for. The order of the points leaves no trace.
    let stratified (seed: Seed) (scales: float[]) (count: int) (points: float[][]) : int[] * float[] =
        let total, generator = (Array.last points).Length, Generator seed
        let order = Points.order points total
        let sorted, picked = Points.pick order points, ResizeArray<int * float>()
        let rec split (members: int[]) (boxes: int) =
            if boxes >= members.Length then
                picked.AddRange(members |> Array.map (fun rank -> order[rank], 1.0 / float total))
            elif boxes = 1 then
                picked.Add(
                    (order[(Array.sort members)[generator.Below members.Length]], float members.Length / float total)
                )
            else
                let sides =
                    sorted |> Array.mapi (fun k column -> Statistics.span (Indices.pick members column) / scales[k])
                let along = sorted[sides |> Array.findIndex (fun side -> side >= Array.max sides * (1.0 - 1e-6))]
                System.Array.Sort(
                    members,
                    Comparer<int>.Create(fun a b ->
                        if along[a] = along[b] then compare a b else compare along[a] along[b])
                )
                let cut = int (int64 members.Length * int64 (boxes / 2) / int64 boxes)
                split members[.. cut - 1] (boxes / 2)
                split members[cut..] (boxes - boxes / 2)
        split (Array.init total id) count
        Array.unzip (picked.ToArray())

    /// Up to `count` points around one of them, spread over the nearest `reach`.
    let around (scales: float[]) (count: int) (reach: int) (points: float[][]) (order: int[]) (centre: int) : int[] =
        let nearest, inverses =
            PriorityQueue<int, struct (float32 * int)>(), scales |> Array.map (fun scale -> 1.0 / scale)
        let mutable bound = infinityf
        for rank in 0 .. order.Length - 1 do
            let mutable square = 0.0
            for k in 0 .. points.Length - 1 do
                let gap = (points[k][order[rank]] - points[k][centre]) * inverses[k]
                square <- square + gap * gap
            // Single precision makes a grid's equal distances equal in any units.
            if float32 square < bound then
                nearest.Enqueue(order[rank], struct (-(float32 square), -rank))
                if nearest.Count > reach then
                    nearest.Dequeue() |> ignore
                    let _, _, struct (farthest, _) = nearest.TryPeek()
                    bound <- -farthest
        let found = Array.init nearest.Count (fun _ -> nearest.Dequeue())
        Indices.pick (Indices.spaced found.Length count) found
