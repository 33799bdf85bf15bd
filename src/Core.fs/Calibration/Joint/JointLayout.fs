namespace Calib.Core

open System

/// A column's scale: a value, or its logarithm, is Origin + Unit * scaled.
[<NoEquality; NoComparison>]
type internal ColumnScaling =
    {
        Name: string
        Origin: float
        Unit: float
        IsLog: bool
        /// Its place in the user's order of columns, from 0.
        Rank: int
    }

    member this.Exactly(value: float) : float = ((if this.IsLog then log value else value) - this.Origin) / this.Unit

    /// The inverse of `Exactly`.
    member this.Value(scaled: float) : float = (if this.IsLog then exp else id) (this.Origin + this.Unit * scaled)

    /// The derivative of `Value` where it has this value.
    member this.Slope(value: float) : float = if this.IsLog then this.Unit * value else this.Unit

    /// Rounded to 2^-36, so that the same data in other units give the very same chains.
    member this.Scaled(value: float) : float = Math.Round(this.Exactly value * 68719476736.0) / 68719476736.0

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
        Inputs: ColumnScaling[]
        Parameters: ColumnScaling[]
        /// The discrepancy's inputs.
        Places: ColumnScaling[]
        Output: ColumnScaling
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
          Means = Array.map Statistics.mean groups
          Counts = groups |> Array.map (fun group -> float group.Length)
          Within =
            groups
            |> Array.sumBy (fun group ->
                if Statistics.span group = 0.0 then
                    0.0
                else
                    Statistics.variance group * float (group.Length - 1)) }

    let private rulers (mayLog: bool) (columns: (string * float[])[]) : ColumnScaling[] =
        columns
        |> Array.mapi (fun rank (name, values) ->
            let isLog = mayLog && RunsChecks.isLogarithmic values
            let spread = if isLog then Array.map log values else values
            { Name = name
              Origin = Array.min spread
              Unit = Statistics.span spread
              IsLog = isLog
              Rank = rank })
        |> Array.sortWith (fun a b -> String.CompareOrdinal(a.Name, b.Name))

    let scaled (columns: (string * float[])[]) (rulers: ColumnScaling[]) : float[][] =
        rulers |> Array.map (fun ruler -> Array.map ruler.Scaled (Columns.find columns ruler.Name))

    /// The names in the user's order.
    let names (rulers: ColumnScaling[]) : string[] =
        rulers |> Array.sortBy (fun ruler -> ruler.Rank) |> Array.map (fun ruler -> ruler.Name)

    /// The columns that a prediction needs.
    let allInputs (layout: JointLayout) : string[] =
        Array.distinct (Array.append (names layout.Inputs) (names layout.Places))

    /// Inputs and parameters go to [0, 1] by the runs' range, and outputs are standardised by the runs' mean and sd.
    /// A column that is the same in every run is left out of the simulator. A parameter whose runs are spread over
    /// its logarithm is scaled by that, except under the preset.
    let create (model: JointModel) (data: JointData) : JointLayout =
        let moves (_: string, values: float[]) = Statistics.span values > 0.0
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
        let output =
            { Name = ""
              Origin = Statistics.mean sorted
              Unit = Statistics.sd sorted
              IsLog = false
              Rank = 0 }
        let ofInputs, ofParameters, ofPlaces =
            rulers false inputs, rulers (not model.Fbc) parameters, rulers false places
        let over (columns: (string * float[])[]) (others: ColumnScaling[]) (values: float[]) =
            replicates (scaled columns (Array.append ofInputs others)) (Array.map output.Scaled values)
        let runs = over data.Runs ofParameters data.Output
        { Inputs = ofInputs
          Parameters = ofParameters
          Places = ofPlaces
          Output = output
          // Repeats of a deterministic run add nothing.
          Runs = if runs.Within = 0.0 then { runs with Counts = Array.create runs.Size 1.0 } else runs
          Sites = over data.Field ofPlaces data.Response }

    let size (layout: JointLayout) : int = layout.Runs.Size + layout.Sites.Size

    /// The rough cost of one evaluation of the likelihood, in floating-point operations.
    let cost (layout: JointLayout) : float =
        let side = float (size layout)
        1e5 + side * side * (side / 3.0 + 20.0 * float (1 + layout.Runs.Points.Length))
