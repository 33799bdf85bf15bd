namespace Calib.Core

open System

/// Where along the input the paths are computed. All machines take their points from one short list, since a common
/// discrepancy costs the cube of the number of distinct points.
[<RequireQualifiedAccess>]
module internal PathGrids =
    /// The even steps across the data, which are enough to see a response turn once or twice.
    [<Literal>]
    let private StepsInData = 12

    /// Beyond the data each step is this much longer than the one before, so that a far horizon costs few.
    [<Literal>]
    let private Growth = 1.3

    /// The points that refining adds in all, and the most within one step.
    [<Literal>]
    let private Refined = 200.0

    [<Literal>]
    let private MostPieces = 32.0

    /// With more distinct first rows than this, a machine's paths begin at the next point of the list.
    [<Literal>]
    let private MostStarts = 200

    /// From the data's start to the horizon.
    let coarse (start: float) (span: float) (until: float) (deadline: float option) : float[] =
        let step = min span (until - start) / float StepsInData
        let beyond =
            (start + span, step)
            |> Array.unfold (fun (last, step) ->
                if last >= until then None else Some(last, (last + Growth * step, Growth * step)))
        Array.concat
            [ Array.init StepsInData (fun k -> start + float k * step)
              beyond
              Option.toArray deadline
              [| until |] ]
        |> Array.filter (fun x -> x >= start && x <= until)
        |> Array.distinct
        |> Array.sort

    /// The place of the first point that is not below x.
    let private placeOf (points: float[]) (x: float) : int =
        let found = Array.BinarySearch(points, x)
        if found >= 0 then found else ~~~found

    /// Divides the steps in which paths have crossed, and those with more crossings more finely.
    let refine (points: float[]) (crossings: float seq) : float[] =
        let counts = Array.zeroCreate<float> points.Length
        for crossing in Seq.filter Double.IsFinite crossings do
            counts[placeOf points crossing] <- counts[placeOf points crossing] + 1.0
        let weights = Array.map sqrt counts
        let total = max 1.0 (Array.sum weights)
        [| points[0]
           for k in 1 .. points.Length - 1 do
               let pieces = int (Math.Clamp(ceil (Refined * weights[k] / total), 1.0, MostPieces))
               for piece in 1 .. pieces - 1 do
                   points[k - 1] + (points[k] - points[k - 1]) * float piece / float pieces
               points[k] |]

    /// For each case, the points from its first row on.
    let from (cases: Case[]) : int -> float[] -> float[] =
        let areExact = (cases |> Array.distinctBy (fun case -> case.First)).Length <= MostStarts
        fun k points ->
            let first = cases[k].First
            let later = points |> Array.filter (fun x -> x > first || (x = first && not areExact))
            if areExact || later.Length = 0 then Array.append [| first |] later else later

    /// The coarse points near one machine's crossings and at the deadline, and every third of the others.
    let thinned (coarse: float[]) (deadline: float option) (crossings: float[]) : float[] =
        let near = 2
        let first = placeOf coarse (Array.min crossings) - 1 - near
        let last = placeOf coarse (Array.max crossings) + near
        let isKept (k: int) =
            (k >= first && k <= last) || k % 3 = 0 || k = coarse.Length - 1 || Some coarse[k] = deadline
        Indices.pick (Indices.indicesWhere coarse.Length isKept) coarse

    /// At most `most` fine points over the steps in which one machine's paths have crossed, among the coarse ones.
    let around (coarse: float[]) (fine: float[]) (most: int) (crossings: float[]) : float[] =
        match Array.filter Double.IsFinite crossings with
        | [||] -> coarse
        | found ->
            let low = coarse[max 0 (placeOf coarse (Array.min found) - 1)]
            let high = coarse[min (coarse.Length - 1) (placeOf coarse (Array.max found))]
            let within = fine[placeOf fine low .. placeOf fine high]
            Array.append coarse (Indices.pick (Indices.spaced within.Length most) within)
            |> Array.distinct
            |> Array.sort

    /// Where a path first reaches the limit, between two points by a straight line; infinity if it does not. A path that
    /// has become undefined has met a pole, and has crossed half-way there.
    let crossing (limit: float) (isRising: bool) (points: float[]) (path: float[]) (offset: int) : float =
        let sign = if isRising then 1.0 else -1.0
        let rec scan (k: int) (before: float) =
            if k = points.Length then
                infinity
            else
                let gap = sign * (path[offset + k] - limit)
                if Double.IsNaN before then (if gap >= 0.0 then points[k] else scan (k + 1) gap)
                elif not (Double.IsFinite gap) then 0.5 * (points[k - 1] + points[k])
                elif gap >= 0.0 then points[k] - (points[k] - points[k - 1]) * gap / (gap - before)
                else scan (k + 1) gap
        scan 0 nan
