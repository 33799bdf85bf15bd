namespace Calib.Core

/// How an emulator's field sees one of its inputs.
[<RequireQualifiedAccess>]
type InputScale =
    /// As it stands.
    | Linear
    /// By its logarithm.
    | Log
    /// As one of these categories, given by its place among them from 0. All are equally far apart.
    | Categories of levels: string list

/// The columns that stand for some inputs in a field: the input or its logarithm, or an indicator for each category.
[<NoEquality; NoComparison>]
type internal InputCoding = { InputNames: string[]; InputScales: InputScale[] }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal InputCoding =
    /// Fewer distinct values than this cannot show how they were spread.
    [<Literal>]
    let private LeastDistinct = 5

    let plain (names: string[]) : InputCoding =
        { InputNames = names; InputScales = Array.create names.Length InputScale.Linear }

    /// The names of each input's columns.
    let private named (coding: InputCoding) : string[][] =
        (coding.InputNames, coding.InputScales)
        ||> Array.map2 (fun name scale ->
            match scale with
            | InputScale.Linear -> [| name |]
            | InputScale.Log -> [| "log(" + name + ")" |]
            | InputScale.Categories levels -> [| for level in levels -> name + "=" + level |])

    let columnNames (coding: InputCoding) : string[] = Array.concat (named coding)

    /// The columns of each input.
    let groups (coding: InputCoding) : int[][] =
        named coding
        |> Array.mapFold (fun first names -> Array.init names.Length ((+) first), first + names.Length) 0
        |> fst

    let private columnsOf (name: string) (scale: InputScale) (values: float[]) : float[][] =
        match scale with
        | InputScale.Linear -> [| values |]
        | InputScale.Log ->
            if Array.exists (fun value -> value <= 0.0) values then
                refuse
                    $"The emulator works with the logarithm of {name}, which is above 0 in every run, so it cannot be {show (Array.min values)}. Correct the point, or emulate with [[scale linear]]."
            [| Array.map log values |]
        | InputScale.Categories levels ->
            let count = levels.Length
            if values |> Array.exists (fun value -> value <> floor value || value < 0.0 || value >= float count) then
                refuse $"{name} is a category. Give its place, from 0, among: {listedBriefly (Array.ofList levels)}."
            Array.init count (fun level -> values |> Array.map (fun value -> if value = float level then 1.0 else 0.0))

    /// From one array for each input to one for each column.
    let apply (coding: InputCoding) (points: float[][]) : float[][] =
        Array.concat (Array.map3 columnsOf coding.InputNames coding.InputScales points)

    /// The inverse of `apply`, rounded so that a value such as 0.001 comes back as it was.
    let restore (coding: InputCoding) (columns: float[][]) : float[][] =
        (coding.InputScales, groups coding)
        ||> Array.map2 (fun scale own ->
            match scale with
            | InputScale.Linear -> columns[own[0]]
            | InputScale.Log ->
                columns[own[0]]
                |> Array.map (fun value ->
                    float ((exp value).ToString("G14", System.Globalization.CultureInfo.InvariantCulture)))
            | InputScale.Categories _ ->
                Array.init columns[own[0]].Length (fun i ->
                    float (own |> Array.findIndex (fun k -> columns[k][i] > 0.0))))

    /// A warning of points further than `margin` spans outside the runs. Both are given by their columns.
    let extrapolation (margin: float) (coding: InputCoding) (runs: float[][]) (points: float[][]) : Warning option =
        Columns.extrapolation margin (columnNames coding) runs points

    /// The greatest gap between the distribution of some sorted values and an even one over their range.
    let unevenness (sorted: float[]) : float =
        let span = Statistics.span sorted
        sorted
        |> Array.mapi (fun i value -> abs ((value - sorted[0]) / span - float i / float (sorted.Length - 1)))
        |> Array.max

    /// Whether runs were spread over an input's logarithm: it spans a decade, and is twice as even on that scale.
    let isLogarithmic (values: float[]) : bool =
        let sorted = Array.sort (Array.distinct values)
        sorted.Length >= LeastDistinct
        && sorted[0] > 0.0
        && Array.last sorted >= 10.0 * sorted[0]
        && 2.0 * unevenness (Array.map log sorted) < unevenness sorted
