namespace Calib.Core

/// How the inputs of a set of runs go together.
[<RequireQualifiedAccess>]
module internal Dependence =
    /// Above this rank correlation two inputs are tied: the runs cannot tell their effects apart.
    [<Literal>]
    let Tied = 0.95

    /// Below this, taking inputs as independent changes little.
    [<Literal>]
    let Noticeable = 0.3

    /// A correlation counts from this many of its standard errors, so that none among many pairs does by chance.
    [<Literal>]
    let private StandardErrors = 3.5

    [<Literal>]
    let private MostRows = 2000

    /// The normal quantile of each value's rank, centred and of length 1. Ties share their mean rank.
    let private scores (values: float[]) : float[] =
        let result = Array.zeroCreate values.Length
        let mutable below = 0
        for _, rows in Array.init values.Length id |> Array.groupBy (Array.get values) |> Array.sortBy fst do
            let score = Gauss.quantile ((float below + 0.5 * float rows.Length) / float values.Length)
            for row in rows do
                result[row] <- score
            below <- below + rows.Length
        let centred = result |> Array.map ((+) -(Statistics.mean result))
        Vector.scaled (1.0 / sqrt (Vector.squares centred + 1e-20)) centred

    /// The correlations of the normal scores, with 0 for any that may be chance.
    let correlations (points: float[][]) : float[][] =
        let all = Points.pick (Indices.spaced points[0].Length MostRows) points |> Array.map scores
        let count = all[0].Length
        let entry (a: int) (b: int) =
            let found = Vector.dot all[a] all[b]
            let z = System.Math.Atanh(min 0.999999 (abs found)) * sqrt (max 0.0 (float count - 3.0))
            if a = b then 1.0
            elif z > StandardErrors && abs found > Noticeable then found
            else 0.0
        Array.init all.Length (fun a -> Array.init all.Length (entry a))

    /// The sets of two or more inputs that chains of correlations of at least this size link.
    let linked (least: float) (correlations: float[][]) : int[][] =
        let labels = Array.init correlations.Length id
        for a in 0 .. labels.Length - 1 do
            for b in 0 .. a - 1 do
                if abs (correlations[a][b]) >= least then
                    let merged = labels[a]
                    let kept = labels[b]
                    for k in Indices.indicesWhere labels.Length (fun k -> labels[k] = merged) do
                        labels[k] <- kept
        Array.init labels.Length id
        |> Array.groupBy (Array.get labels)
        |> Array.map snd
        |> Array.filter (fun set -> set.Length > 1)
