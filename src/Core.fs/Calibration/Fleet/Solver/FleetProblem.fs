namespace Calib.Core

open System.Threading

/// One of the forms of a model that are weighed against each other.
[<NoEquality; NoComparison>]
type internal Variant =
    { Kernel: Kernel
      Relative: bool }

    /// Tells variants apart.
    member this.Key: string = string this.Kernel + string this.Kernel.Separable + string this.Relative

/// Rows with normal noise that stand for the measurements near one fit. Where the noise is normal, and does not depend
/// on the simulator, they are the measurements.
[<NoEquality; NoComparison>]
type internal WorkingRows =
    {
        Values: float[]
        /// What each row's noise variance is multiplied by. Empty for all 1.
        Inflations: float[]
        /// The simulator's value, for noise that grows with it. Empty where none does.
        Levels: float[]
        /// The measurements' log likelihood less these rows', at that fit.
        Remainder: float
    }

/// What all the machines of a fleet say of its shared block, at one value of their own hyperparameters and of the noise.
[<NoEquality; NoComparison>]
type internal Totals =
    {
        /// As `SchurComplement.System`, without the priors of the shared parameters.
        System: Matrix
        /// The rest of minus twice the rows' log density.
        Constant: float
        Rows: int
    }

/// A model laid over rows of data: all that stays the same from one value of the hyperparameters to the next.
[<NoEquality; NoComparison>]
type internal FleetProblem =
    {
        Priors: FleetPriors
        Variant: Variant
        Rows: Rows
        /// The measurements on the scale on which their noise adds.
        Measured: float[]
        /// What that change of scale adds to their log density.
        LogJacobian: float
        Working: WorkingRows
        /// For each response, the size by which the simulator is divided to give the discrepancy's scale s(x).
        /// It is 0 where the scale is 1.
        Sizes: float[]
        Scales: float[]
        /// Where the common field is held: a mesh, the distinct inputs, or inducing points. Empty without that field.
        Knots: float[][]
        /// From the knots to the rows, times the scale. None for inducing points.
        Basis: Basis option
        /// One field's covariance: exact, or on the user's mesh.
        CovarianceOf: FieldParameters -> Covariance
        /// Makes a covariance orthogonal to the simulator's gradient, or leaves it.
        Constrain: Covariance -> Covariance
        /// For each response a variance too small to matter, which keeps exact data from making a matrix singular.
        NoiseFloors: float[]
        /// Reads a point of the free hyperparameters' coordinates.
        Read: float[] -> FleetHyperparameters
        /// The one input along which the own fields can be taken a row after another, if there is one.
        OwnAxis: int option
        /// Whether the common field can be.
        CommonIsMarkov: bool
        /// Whether the noise is normal, uncensored and independent of the simulator.
        HasPlainNoise: bool
        /// By machine and parameter, the slope of what integrating out the machine's own parameters adds to the log
        /// density: see `LaplaceStep.tilted`. Empty for none.
        Tilt: float[]
        /// The point of the hyperparameters at which it was measured.
        TiltPoint: float[]
        /// Where the rows are those of a few machines of a large fleet, this stands in for their own part.
        Totals: Totals option
        Accuracy: float
        Cancellation: CancellationToken
    }

    member this.Model: FleetModel = this.Priors.Model

    /// The discrepancy's inputs that come before the named ones: the response's index, where there are several.
    member this.Leading: int = if this.Model.Responses.Length > 1 then 1 else 0

    /// Whether everything but the hyperparameters can be integrated out exactly.
    member this.IsGaussian: bool = this.HasPlainNoise && FleetPriors.isLinear this.Priors

    /// The coordinates of the hyperparameters that can change without a new pass over the machines, and the others.
    member this.CheapAndCostly: int[] * int[] =
        let coordinates = this.Priors.Coordinates
        Array.init coordinates.Length id
        |> Array.partition (fun k -> this.Basis.IsSome && coordinates[k].Owner.IsCommonField)

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FleetProblem =
    /// A dense factor of one machine's rows takes 8 n^2 bytes and n^3 / 3 operations at every evaluation.
    [<Literal>]
    let MostDenseRows = 3000

    [<Literal>]
    let private MostDenseEntries = 1e8

    /// More distinct inputs than this are stood for by as many rows, in making a field orthogonal.
    [<Literal>]
    let private OrthogonalNodes = 200

    /// The floor under a noise variance, as a share of the response's own variance.
    [<Literal>]
    let private FloorShare = 1e-15

    /// The rows' measurements on the scale on which their noise adds.
    let measured (model: FleetModel) (rows: Rows) : float[] =
        if model.Responses |> Array.exists (fun response -> response.Observation.IsLogNormal) then
            rows.Response
            |> Array.mapi (fun row value -> Observation.working model.Responses[rows.ResponseOf row].Observation value)
        else
            rows.Response

    let private orthogonality (priors: FleetPriors) (scales: float[]) (rows: Rows) : Covariance -> Covariance =
        let chosen =
            if ((fst (Points.distinct rows.DiscrepancyInputs))[0]).Length <= OrthogonalNodes then
                Array.init rows.Count id
            else
                Indices.pick
                    (Indices.spaced rows.Count OrthogonalNodes)
                    (Points.order rows.DiscrepancyInputs rows.Count)
        let nodes, places = Points.distinct (Points.pick chosen rows.DiscrepancyInputs)
        let columns = Array.distinct (Array.append (FleetPriors.calibrated priors) priors.Varying)
        use workspace = new Workspace(true)
        let output = workspace.Matrix(rows.Count, 1 + priors.Parameters.Length)
        Array.iter priors.Model.Simulator.Evaluate (Rows.evaluations rows priors.Preliminary output)
        let weights = Matrix(nodes[0].Length, columns.Length)
        for place, row in Array.zip places chosen do
            let unit =
                if priors.Model.Responses[rows.ResponseOf row].Observation.IsLogNormal then
                    output[row, 0]
                else
                    1.0
            for k in 0 .. columns.Length - 1 do
                weights[place, k] <- weights[place, k] + scales[row] * output[row, 1 + columns[k]] / unit
        if columns.Length = 0 then id else Covariance.orthogonalTo nodes weights

    /// The discrepancy's scale at points of these responses. `simulated` is the simulator at the preliminary fit.
    /// Past its pole, where a slower machine is still defined, the scale is that of a typical row.
    let scalesAt (sizes: float[]) (which: int[]) (count: int) (simulated: unit -> float[]) : float[] =
        if Array.forall ((=) 0.0) sizes then
            Array.create count 1.0
        else
            simulated ()
            |> Array.mapi (fun i value ->
                let size = sizes[if which.Length = 0 then 0 else which[i]]
                if size > 0.0 && System.Double.IsFinite value then value / size else 1.0)

    /// The same model over other rows, without knots.
    let over (rows: Rows) (problem: FleetProblem) : FleetProblem =
        let model = problem.Model
        let values = measured model rows
        let simulated = lazy (Rows.simulated model.Simulator problem.Priors.Preliminary rows)
        let grows = model.Responses |> Array.exists (fun response -> Observation.growsWithLevel response.Observation)
        let mutable logJacobian = 0.0
        for row in 0 .. rows.Count - 1 do
            if model.Responses[rows.ResponseOf row].Observation.IsLogNormal && (rows.CensoringOf row).IsExact then
                logJacobian <- logJacobian - values[row]
        { problem with
            Rows = rows
            Measured = values
            LogJacobian = logJacobian
            Working =
                { Values = values
                  Inflations = [||]
                  Levels = (if grows then simulated.Value else [||])
                  Remainder = logJacobian }
            Tilt = [||]
            Totals = None
            Scales = scalesAt problem.Sizes rows.Which rows.Count simulated.Force
            Knots = [||]
            Basis = None }

    let private checkSize (problem: FleetProblem) : unit =
        let sizes = Array.init problem.Rows.Machines (problem.Rows.SizeOf >> float)
        let isDense = problem.Model.Fields.HasOwn && problem.OwnAxis.IsNone
        if isDense && (Array.max sizes > float MostDenseRows || Vector.squares sizes > MostDenseEntries) then
            refuse (
                $"With this discrepancy a machine may have at most {MostDenseRows} rows, and the squares of all machines' "
                + "counts may sum to 100 million. For more, use one input with the exponential or matern32 kernel, "
                + "without [[knots]] or [[orthogonal]], or average the rows."
            )

    let private covarianceOn (mesh: float[]) : FieldParameters -> Covariance =
        if mesh.Length = 0 then
            fun field -> Covariance.stationary field.Kernel field.Sd field.Lengths
        else
            let onMesh = MeshCovariance.create mesh
            fun field -> onMesh field.Sd field.Lengths[0]

    /// A problem over all the rows, before any knots are placed.
    let create (priors: FleetPriors) (variant: Variant) (rows: Rows) : FleetProblem =
        let model = priors.Model
        let fields = model.Fields
        let inputs = FleetModel.discrepancyInputs model
        let isMarkov = Markov.supports variant.Kernel && fields.Knots.Length = 0 && not fields.Orthogonal
        let moving = Indices.indicesWhere inputs.Length (fun k -> not (Array.contains inputs[k] fields.Steady))
        let simulated = lazy (Rows.simulated model.Simulator priors.Preliminary rows)
        let values = measured model rows
        let size (index: int) (response: ResponseModel) =
            if variant.Relative && not response.Observation.IsLogNormal then
                Statistics.rms (Rows.valuesOf index rows simulated.Value)
            else
                0.0
        let floor (response: int) =
            let some = Rows.valuesOf response rows values
            FloorShare * (if some.Length > 1 then Statistics.variance some else Vector.squares some)
        let isPlain (response: ResponseModel) = response.Observation.IsConstant || response.Observation.IsLogNormal
        let problem =
            over
                rows
                { Priors = priors
                  Variant = variant
                  Rows = rows
                  Measured = [||]
                  LogJacobian = 0.0
                  Working = { Values = [||]; Inflations = [||]; Levels = [||]; Remainder = 0.0 }
                  Sizes = Array.mapi size model.Responses
                  Scales = [||]
                  Knots = [||]
                  Basis = None
                  CovarianceOf = covarianceOn fields.Knots
                  Constrain = id
                  NoiseFloors = Array.init model.Responses.Length floor
                  Read = FleetPriors.reader priors variant.Kernel
                  OwnAxis = if isMarkov && moving.Length = 1 then Some moving[0] else None
                  CommonIsMarkov = isMarkov && inputs.Length = 1
                  HasPlainNoise = rows.Censoring.Length = 0 && Array.forall isPlain model.Responses
                  Tilt = [||]
                  TiltPoint = [||]
                  Totals = None
                  Accuracy = Accuracy.Tight
                  Cancellation = CancellationToken.None }
        checkSize problem
        if fields.Orthogonal then
            { problem with Constrain = orthogonality priors problem.Scales rows }
        else
            problem

    /// The noise variance, or squared scale, of a row at which the simulator gives `level`.
    let inline noiseAt (problem: FleetProblem) (noise: NoiseParameters[]) (row: int) (level: float) : float =
        let response = problem.Rows.ResponseOf row
        noise[response].Variance(problem.Rows.SdOf row, level) + problem.NoiseFloors[response]

    /// Fills in the noise variance of each working row.
    let noiseVariances (problem: FleetProblem) (noise: NoiseParameters[]) (into: float[]) : unit =
        let working = problem.Working
        let rows = problem.Rows
        if rows.Which.Length + rows.Sds.Length + working.Levels.Length + working.Inflations.Length = 0 then
            System.Span(into, 0, rows.Count).Fill(noiseAt problem noise 0 0.0)
        else
            for row in 0 .. rows.Count - 1 do
                let level = if working.Levels.Length = 0 then 0.0 else working.Levels[row]
                let variance = noiseAt problem noise row level
                into[row] <- if working.Inflations.Length = 0 then variance else variance * working.Inflations[row]

    /// The covariance of a field for each response, or None where there is no such field.
    let covariance (problem: FleetProblem) (fields: FieldParameters[]) : Covariance option =
        match Array.map problem.CovarianceOf fields with
        | [||] -> None
        | each -> Some(problem.Constrain(ByResponse.covariance each))

    /// A rough count of nanoseconds for one evaluation, without the simulator. It sets budgets, which must not depend
    /// on a clock.
    let cost (problem: FleetProblem) : float =
        let rows = float problem.Rows.Count
        let knots = if problem.Knots.Length = 0 then 0.0 else float problem.Knots[0].Length
        let dense (machine: int) =
            let count = float (problem.Rows.SizeOf machine)
            1500.0 + count * count * (8.0 + 0.02 * count)
        let own =
            if problem.Model.Fields.HasOwn && problem.OwnAxis.IsNone then
                Array.sum (Array.init problem.Rows.Machines dense)
            else
                0.0
        let inducing = if problem.Basis.IsNone then 0.06 * rows * knots * knots else 0.0
        let shared = knots * knots * (2.0 + knots * (if problem.CommonIsMarkov then 0.01 else 0.06))
        3000.0 + rows * (if knots > 0.0 then 200.0 else 70.0) + own + inducing + shared
