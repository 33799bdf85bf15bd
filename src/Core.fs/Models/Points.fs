namespace Calib.Core

open System.Collections.Generic

/// Sets of points, held as one array for each input.
[<RequireQualifiedAccess>]
module internal Points =
    let row (points: float[][]) (index: int) : float[] = Array.init points.Length (fun k -> points[k][index])

    let pick (indices: int[]) (points: float[][]) : float[][] = Array.map (Indices.pick indices) points

    let slice (first: int) (count: int) (points: float[][]) : float[][] =
        Array.map (fun column -> Array.sub column first count) points

    /// Orders two of the points by the first input, then the second, and so on.
    let compareRows (points: float[][]) (a: int) (b: int) : int =
        let mutable order = 0
        let mutable input = 0
        while order = 0 && input < points.Length do
            order <- points[input].[a].CompareTo points[input].[b]
            input <- input + 1
        order

    /// The indices in that order.
    let order (points: float[][]) (count: int) : int[] =
        let indices = Array.init count id
        if points.Length = 1 then
            System.Array.Sort(Array.copy points[0], indices)
        else
            System.Array.Sort(indices, Comparer<int>.Create(fun a b -> compareRows points a b))
        indices

    /// The distinct points in order, and the place of each given point among them.
    let distinct (points: float[][]) : float[][] * int[] =
        let places = Array.zeroCreate points[0].Length
        let kept = ResizeArray<int>()
        for index in order points places.Length do
            if kept.Count = 0 || compareRows points kept[kept.Count - 1] index <> 0 then
                kept.Add index
            places[index] <- kept.Count - 1
        pick (kept.ToArray()) points, places

    /// `count` of the points, each as far as can be from those before it, with the inputs divided by `scales`.
    let spread (scales: float[]) (count: int) (points: float[][]) : float[][] =
        let nearest = Array.create points[0].Length infinity
        let chosen = Array.zeroCreate (min count nearest.Length)
        for k in 1 .. chosen.Length - 1 do
            for i in 0 .. nearest.Length - 1 do
                let mutable distance = 0.0
                for input in 0 .. points.Length - 1 do
                    distance <- distance + pown ((points[input][i] - points[input][chosen[k - 1]]) / scales[input]) 2
                nearest[i] <- min nearest[i] distance
            // A margin settles ties, which a regular grid has many of, the same way in any units.
            for i in 0 .. nearest.Length - 1 do
                if nearest[i] > nearest[chosen[k]] * (1.0 + 1e-9) then
                    chosen[k] <- i
        pick chosen points
