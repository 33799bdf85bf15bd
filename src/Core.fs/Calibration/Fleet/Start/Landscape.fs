namespace Calib.Core

open System
open System.Threading

/// The likelihood of a simulator's parameters on some rows, with no discrepancy and no difference between machines.
/// Every list of parameters here has one entry for each, in the user's units, and every index is a parameter's.
[<NoEquality; NoComparison>]
type internal Landscape =
    {
        Simulator: Simulator
        Rows: Rows
        /// The noise of each response on any rows.
        GroupsOf: Rows -> NoiseGroup[]
        Groups: NoiseGroup[]
        /// The priors that the user gave.
        Unknowns: Unknown option[]
        /// The ends of their ranges, which are equal for a fixed parameter.
        Lower: float[]
        Upper: float[]
        Free: int[]
        /// Free parameters in which the simulator is jointly linear, and which are solved for.
        Linear: int[]
        /// The other free ones, which are searched for.
        Searched: int[]
        Accuracy: float
        /// Whether noise with no closed form is fitted exactly, which costs many times more.
        ExactNoise: bool
        Cancellation: CancellationToken
    }

/// A point of a landscape.
[<NoEquality; NoComparison>]
type internal Spot =
    { Parameters: float[]
      Fitted: float[]
      Weights: RowWeights }

    member this.LogLikelihood: float = this.Weights.Likelihood

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Landscape =
    /// The nanoseconds that a row costs beside the simulator, for its weight and its share of a Gram matrix.
    [<Literal>]
    let private RowCost = 10.0

    /// A derivative costs about this share of a value.
    [<Literal>]
    let private DerivativeCost = 0.5

    let create (execution: Execution) (model: FleetModel) (rows: Rows) : Landscape =
        let simulator = model.Simulator
        let unknowns = FleetPriors.stated model
        let range (unknown: Unknown option) (hint: ParameterHint) =
            unknown |> Option.fold (fun _ given -> Prior.support given.Prior) (hint.Lower, hint.Upper)
        let lower, upper = Array.unzip (Array.map2 range unknowns simulator.Traits.Hints)
        let free = Indices.indicesWhere unknowns.Length (fun k -> lower[k] < upper[k])
        let addIfLinear (found: int[]) (k: int) =
            let names = Indices.pick (Array.append found [| k |]) simulator.ParameterNames
            if simulator.IsLinearIn(fun name -> Array.contains name names) then
                Array.append found [| k |]
            else
                found
        let onLogs = model.Responses |> Array.exists (fun response -> response.Observation.IsLogNormal)
        let linear = if onLogs then [||] else Array.fold addIfLinear [||] free
        let groupsOf =
            ProfiledNoise.groups model.Responses (FleetPriors.tryHyperparameter model model.Priors) free.Length
        { Simulator = simulator
          Rows = rows
          GroupsOf = groupsOf
          Groups = groupsOf rows
          Unknowns = unknowns
          Lower = lower
          Upper = upper
          Free = free
          Linear = linear
          Searched = Array.except linear free
          Accuracy = Accuracy.Tight
          ExactNoise = true
          Cancellation = execution.Cancellation }

    let onRows (rows: Rows) (landscape: Landscape) : Landscape =
        { landscape with Rows = rows; Groups = landscape.GroupsOf rows }

    /// About the nanoseconds of one evaluation with so many derivatives. It is counted, never timed.
    let cost (landscape: Landscape) (derivatives: int) : float =
        float landscape.Rows.Count
        * (landscape.Simulator.Traits.Cost + RowCost)
        * (1.0 + DerivativeCost * float derivatives)

    /// Room for the values and their derivatives by every parameter.
    let jacobian (workspace: Workspace) (landscape: Landscape) : Matrix =
        workspace.Matrix(landscape.Rows.Count, 1 + landscape.Lower.Length)

    let evaluate (landscape: Landscape) (parameters: float[]) (output: Matrix) : unit =
        landscape.Cancellation.ThrowIfCancellationRequested()
        for job in Rows.evaluations landscape.Rows parameters output do
            landscape.Simulator.Evaluate
                { job with Accuracy = landscape.Accuracy; Cancellation = landscape.Cancellation }

    let private spotOf (landscape: Landscape) (parameters: float[]) (fitted: float[]) : Spot =
        { Parameters = parameters
          Fitted = fitted
          Weights = ProfiledNoise.weigh landscape.Groups landscape.Rows landscape.ExactNoise fitted }

    let at (landscape: Landscape) (parameters: float[]) : Spot =
        use workspace = new Workspace(true)
        let output = workspace.Matrix(landscape.Rows.Count, 1)
        evaluate landscape parameters output
        spotOf landscape parameters (Matrix.column output 0)

    /// [J r]' [J r], for these parameters' columns of a Jacobian, each times its unit, and each row times its root.
    /// `last` is r. A derivative that is undefined counts as 0.
    let gram (jacobian: Matrix) (columns: int[]) (units: float[]) (roots: float[]) (last: float[]) : Matrix =
        use workspace = new Workspace(true)
        let design = workspace.Matrix(jacobian.Rows, columns.Length + 1)
        for row in 0 .. jacobian.Rows - 1 do
            design[row, columns.Length] <- last[row]
            for k in 0 .. columns.Length - 1 do
                let entry = jacobian[row, 1 + columns[k]] * units[k] * roots[row]
                design[row, k] <- if abs entry < 1e150 then entry else 0.0
        let result = Matrix(design.Columns, design.Columns)
        Product.addGram 1.0 design result
        result

    /// The point with the `linear` parameters at their weighted least squares inside their ranges (Golub and Pereyra
    /// 1973). `roots` are the weights' roots.
    let solved (landscape: Landscape) (linear: int[]) (roots: float[]) (parameters: float[]) : Spot =
        if linear.Length = 0 then
            at landscape parameters
        else
            use workspace = new Workspace(true)
            let output = jacobian workspace landscape
            let origin = linear |> Array.map (fun k -> Math.Clamp(0.0, landscape.Lower[k], landscape.Upper[k]))
            evaluate landscape (Vector.replace linear origin parameters) output
            let fitted = Matrix.column output 0
            let misfits = Array.zeroCreate fitted.Length
            for row in 0 .. fitted.Length - 1 do
                misfits[row] <- roots[row] * (landscape.Rows.Response[row] - fitted[row])
            let normal = gram output linear (Array.create linear.Length 1.0) roots misfits
            let model =
                { Curvature = Matrix.init linear.Length linear.Length (fun i j -> normal[i, j])
                  Rise = Array.init linear.Length (fun i -> normal[i, linear.Length])
                  Least = Vector.minus (Indices.pick linear landscape.Lower) origin
                  Most = Vector.minus (Indices.pick linear landscape.Upper) origin }
            let step = TrustRegion.damped model 0.0
            for row in 0 .. fitted.Length - 1 do
                for k in 0 .. linear.Length - 1 do
                    fitted[row] <- fitted[row] + output[row, 1 + linear[k]] * step[k]
            spotOf landscape (Vector.replace linear (Vector.plus origin 1.0 step) parameters) fitted

    /// The weights' roots before anything is fitted: by a row's known sd, or else by its response's spread.
    let firstRoots (landscape: Landscape) : float[] =
        let rows = landscape.Rows
        let spreads =
            landscape.Groups
            |> Array.map (fun group -> Statistics.sd (Indices.pick group.Members rows.Response))
        Array.init rows.Count (fun row ->
            let sd = if Double.IsNaN(rows.SdOf row) then spreads[rows.ResponseOf row] else rows.SdOf row
            if sd > 0.0 then 1.0 / sd else 1.0)

    /// The sum of squares between two fits, in sds of the first one's noise.
    let distance (first: Spot) (second: Spot) : float =
        Vector.squares (Array.map2 (*) first.Weights.Roots (Vector.minus first.Fitted second.Fitted))
