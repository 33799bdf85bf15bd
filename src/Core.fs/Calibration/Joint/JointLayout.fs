namespace Calib.Core

open System

/// A column's scale: a value is Origin + Unit * scaled.
[<NoEquality; NoComparison>]
type internal Ruler =
    {
        Name: string
        Origin: float
        Unit: float
        /// Its place in the user's order of columns, from 0.
        Rank: int
    }

    /// Rounded to 2^-36, so that the same data in other units give the very same chains.
    member this.Scaled(value: float) : float =
        Math.Round((value - this.Origin) / this.Unit * 68719476736.0) / 68719476736.0

/// Scaled rows, with those at the same point reduced to what a normal likelihood needs of them.
[<NoEquality; NoComparison>]
type internal Replicates =
    {
        /// The distinct points in order, as one array for each input.
        Points: float[][]
        Means: float[]
        Counts: float[]
        /// The sum of squares about the means.
        Within: float
    }

    member this.Size: int = this.Means.Length

    /// The degrees of freedom of `Within`.
    member this.Freedom: float = Array.sum this.Counts - float this.Size

/// The data, scaled and in an order that does not depend on that of the user's rows or columns.
[<NoEquality; NoComparison>]
type internal JointLayout =
    {
        /// The simulator's.
        Inputs: Ruler[]
        Parameters: Ruler[]
        /// The discrepancy's inputs.
        Places: Ruler[]
        Output: Ruler
        /// Over the inputs, then the parameters.
        Runs: Replicates
        /// Over the inputs, then the places.
        Sites: Replicates
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal JointLayout =
    /// The most distinct runs and field inputs together: the side of the one dense matrix.
    [<Literal>]
    let MostPoints = 2000

    /// The most inputs and parameters together.
    [<Literal>]
    let MostColumns = 40

    let private replicates (points: float[][]) (values: float[]) : Replicates =
        let distinct, places =
            if points.Length = 0 then [||], Array.zeroCreate values.Length else Points.distinct points
        let groups = Array.zip places values |> Array.sort |> Array.groupBy fst |> Array.map (snd >> Array.map snd)
        { Points = distinct
          Means = Array.map Sample.mean groups
          Counts = groups |> Array.map (fun group -> float group.Length)
          Within =
            groups
            |> Array.sumBy (fun group ->
                if Sample.span group = 0.0 then 0.0 else Sample.variance group * float (group.Length - 1)) }

    let private rulers (columns: (string * float[])[]) : Ruler[] =
        columns
        |> Array.mapi (fun rank (name, values) ->
            { Name = name; Origin = Array.min values; Unit = Sample.span values; Rank = rank })
        |> Array.sortWith (fun a b -> String.CompareOrdinal(a.Name, b.Name))

    let scaled (columns: (string * float[])[]) (rulers: Ruler[]) : float[][] =
        rulers |> Array.map (fun ruler -> Array.map ruler.Scaled (Columns.find columns ruler.Name))

    /// The names in the user's order.
    let names (rulers: Ruler[]) : string[] =
        rulers |> Array.sortBy (fun ruler -> ruler.Rank) |> Array.map (fun ruler -> ruler.Name)

    /// The columns that a prediction needs.
    let allInputs (layout: JointLayout) : string[] =
        Array.distinct (Array.append (names layout.Inputs) (names layout.Places))

    /// Inputs and parameters go to [0, 1] by the runs' range, and outputs are standardised by the runs' mean and sd.
    /// A column that is the same in every run is left out of the simulator.
    let create (model: JointModel) (data: JointData) : JointLayout =
        let moves (_: string, values: float[]) = Sample.span values > 0.0
        let shared, own = data.Runs |> Array.partition (fun (name, _) -> (Priors.tryFind data.Field name).IsSome)
        let inputs, parameters = Array.filter moves shared, Array.filter moves own
        let places =
            defaultArg model.Inputs (Array.map fst shared)
            |> Array.map (fun name -> name, defaultArg (Priors.tryFind inputs name) (Columns.find data.Field name))
            |> Array.filter moves
        if parameters.Length = 0 then
            refuse (
                "There is no parameter to calibrate. A parameter is a column that varies in the runs and that the measurements lack. The runs have: "
                + listed (Array.map fst data.Runs)
                + "."
            )
        if max inputs.Length places.Length + parameters.Length > MostColumns then
            refuse (
                "A calibration from runs takes at most "
                + string MostColumns
                + " inputs and parameters together. Find those that matter with calib sensitivity, and leave out the rest."
            )
        let sorted = Array.sort data.Output
        let output = { Name = ""; Origin = Sample.mean sorted; Unit = Sample.sd sorted; Rank = 0 }
        let over (columns: (string * float[])[]) (others: (string * float[])[]) (values: float[]) =
            replicates (scaled columns (Array.append (rulers inputs) (rulers others))) (Array.map output.Scaled values)
        let runs = over data.Runs parameters data.Output
        { Inputs = rulers inputs
          Parameters = rulers parameters
          Places = rulers places
          Output = output
          // Repeats of a deterministic run add nothing.
          Runs = if runs.Within = 0.0 then { runs with Counts = Array.create runs.Size 1.0 } else runs
          Sites = over data.Field places data.Response }

    let size (layout: JointLayout) : int = layout.Runs.Size + layout.Sites.Size

    /// The rough cost of one evaluation of the likelihood, in floating-point operations.
    let cost (layout: JointLayout) : float =
        let side = float (size layout)
        1e5 + side * side * (side / 3.0 + 20.0 * float (1 + layout.Runs.Points.Length))
