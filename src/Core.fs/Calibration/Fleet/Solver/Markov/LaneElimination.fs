namespace Calib.Core

open System.Numerics

/// A linearised fleet whose machines share nothing but the free parameters, each with a Markov own field.
[<NoEquality; NoComparison>]
type internal LaneProblem =
    {
        Problem: FleetProblem
        Linearisation: Linearisation
        /// The prior sd of each free parameter, and the step to its prior's mean in those. Empty where they are pinned.
        Sds: float[]
        Pulls: float[]
        /// The slopes by those parameters, times their sds, and then the residuals.
        Columns: Matrix
        /// Machine by machine, each response that it has rows of.
        Series: RowSeries[][]
    }

/// As `Conditional`, with another value of the hyperparameters in each lane.
[<NoEquality; NoComparison>]
type internal LaneConditional =
    {
        Hypers: FleetHyperparameters[]
        Fields: LaneField[]
        /// A vector for each entry of `Conditional.Factor`, row by row.
        Factor: float[]
        LogEvidences: float[]
    }

/// What `Elimination` and `LinearPrediction` do, at several values of the hyperparameters for the cost of one.
[<RequireQualifiedAccess>]
module internal LaneElimination =
    /// Probes are filtered this many at a time, whose states fit in the first-level cache.
    [<Literal>]
    let private Chunk = 32

    /// With more parameters, one value alone costs more in a lane than by the blocked products of `Elimination`.
    [<Literal>]
    let private MostParameters = 6

    let serves (problem: FleetProblem) : bool =
        let fields = problem.Model.Fields
        fields.HasOwn
        && problem.OwnAxis.IsSome
        && not fields.HasCommon
        && problem.Priors.Varying.Length = 0
        && problem.Priors.Free.Length <= MostParameters
        && problem.Totals.IsNone

    let create (problem: FleetProblem) (linearisation: Linearisation) : LaneProblem =
        let priors, rows, output = problem.Priors, problem.Rows, linearisation.Output
        let normal (k: int) =
            let here = linearisation.Latent.Theta[priors.Free[k]]
            let struct (mean, sd) = priors.LocalNormals[k] here
            sd, (mean - here) / sd
        let sds, pulls =
            Array.unzip (Array.init (if linearisation.Held.IsNothing then priors.Free.Length else 0) normal)
        let entry (row: int) (k: int) =
            if k < sds.Length then
                output[row, 1 + priors.Free[k]] * sds[k]
            else
                problem.Working.Values[row] - output[row, 0]
        let seriesOf (machine: int) =
            Rows.series rows machine |> Array.map (fun own -> { First = own[0]; Last = Array.last own })
        { Problem = problem
          Linearisation = linearisation
          Sds = sds
          Pulls = pulls
          Columns = Matrix.init rows.Count (sds.Length + 1) entry
          Series = Array.init rows.Machines seriesOf }

    /// At no more values than there are lanes.
    let solve (lanes: LaneProblem) (hypers: FleetHyperparameters[]) : LaneConditional =
        let problem = lanes.Problem
        let size = lanes.Sds.Length
        let fields = LaneFilter.fields problem.OwnAxis.Value hypers
        let factor = Array.zeroCreate ((size + 1) * (size + 1) * Vector<float>.Count)
        let inline at (i: int) (j: int) = Simd.load factor ((i * (size + 1) + j) * Vector<float>.Count)
        let inline set (i: int) (j: int) (value: Vector<float>) =
            Simd.store factor ((i * (size + 1) + j) * Vector<float>.Count) value
        let mutable logs = Simd.splat (Elimination.constantOf problem)
        for machine in lanes.Series do
            for series in machine do
                let field = fields[problem.Rows.ResponseOf series.First]
                logs <- logs + LaneFilter.add problem field series (lanes.Columns, [||]) factor
        let total = at size size + Simd.splat (Vector.squares lanes.Pulls)
        set size size total
        for i in 0 .. size - 1 do
            let pivot = at i i + Vector<float>.One
            let root = Vector.SquareRoot pivot
            logs <- logs + Vector.Log pivot
            set i i root
            set i size (at i size + Simd.splat lanes.Pulls[i])
            for j in i + 1 .. size do
                set i j (at i j / root)
                for k in i + 1 .. j do
                    set k j (at k j - at i k * at i j)
        let evidences = Array.zeroCreate hypers.Length
        for lane in 0 .. hypers.Length - 1 do
            let squares = (at size size)[lane]
            evidences[lane] <- Elimination.ifReliable squares total[lane] (-0.5 * (squares + logs[lane]))
        { Hypers = hypers; Fields = fields; Factor = factor; LogEvidences = evidences }

    /// Integrates the parameters out of one quantity, and writes its moments at `point` of each lane's arrays.
    /// `weights` has a vector for each free parameter, and is overwritten.
    let private complete
        (conditional: LaneConditional)
        (weights: float[])
        (mean: Vector<float>, variance: Vector<float>)
        (into: LinearPrediction[])
        (point: int)
        : unit =
        let width = Vector<float>.Count
        let size = weights.Length / width
        let inline at (i: int) (j: int) = Simd.load conditional.Factor ((i * (size + 1) + j) * width)
        let mutable means = mean
        let mutable variances = variance
        for j in 0 .. size - 1 do
            let mutable rest = Simd.load weights (j * width)
            for i in 0 .. j - 1 do
                rest <- rest - at i j * Simd.load weights (i * width)
            let solved = rest / at j j
            Simd.store weights (j * width) solved
            means <- Simd.fma solved (at j size) means
            variances <- Simd.fma solved solved variances
        for lane in 0 .. into.Length - 1 do
            let found = into[lane]
            found.Means[point] <- means[lane]
            found.Variances[point] <- variances[lane]

    let private blank (conditional: LaneConditional) (count: int) : LinearPrediction[] =
        let nothing = Matrix(0, 0)
        Array.init conditional.Hypers.Length (fun _ ->
            { Means = Array.zeroCreate count; Variances = Array.zeroCreate count; Shared = nothing })

    /// For each lane, the coordinates of the free parameters.
    let parameters (lanes: LaneProblem) (conditional: LaneConditional) : LinearPrediction[] =
        let found = blank conditional lanes.Sds.Length
        for k in 0 .. lanes.Sds.Length - 1 do
            let weights = Array.zeroCreate (lanes.Sds.Length * Vector<float>.Count)
            Simd.store weights (k * Vector<float>.Count) (Simd.splat lanes.Sds[k])
            let here = lanes.Linearisation.Latent.Theta[lanes.Problem.Priors.Free[k]]
            complete conditional weights (Simd.splat here, Vector<float>.Zero) found k
        found

    /// For each lane, the sum at each probe of the simulator, as its values and slopes there, and the own field.
    let predictor
        (lanes: LaneProblem)
        (output: Matrix, withOwn: bool)
        (probes: Probes)
        : LaneConditional -> LinearPrediction[] =
        let problem = lanes.Problem
        let size = lanes.Sds.Length
        let width = Vector<float>.Count
        let count = probes.Machines.Length
        let along = probes.DiscrepancyInputs[problem.Leading + problem.OwnAxis.Value]
        let ofSeries (struct (machine: int, response: int), points: int[]) =
            let series =
                (if machine >= 0 && withOwn then lanes.Series[machine] else [||])
                |> Array.filter (fun one -> problem.Rows.ResponseOf one.First = response)
            Array.chunkBySize Chunk points
            |> Array.map (fun some -> response, series, some, Indices.pick some along)
        let chunks =
            Array.init count id
            |> Array.groupBy (fun t -> struct (probes.Machines[t], Probes.responseOf probes t))
            |> Array.collect ofSeries
        fun conditional ->
            let found = blank conditional count
            let weights = Array.zeroCreate (size * width)
            for response, series, points, places in chunks do
                let field = conditional.Fields[response]
                let all = size + 1 + points.Length
                let sums = Array.zeroCreate ((size + 2) * all * width)
                for one in series do
                    LaneFilter.add problem field one (lanes.Columns, places) sums |> ignore
                for t in 0 .. points.Length - 1 do
                    let point = points[t]
                    let scale = if withOwn then probes.Scales[point] else 0.0
                    let inline seen (i: int) = Simd.load sums ((i * all + size + 1 + t) * width)
                    for k in 0 .. size - 1 do
                        let slope = output[point, 1 + problem.Priors.Free[k]] * lanes.Sds[k]
                        Simd.store weights (k * width) (Simd.splat slope - seen k * scale)
                    let left = Vector.Max(field.Variance - seen (size + 1), Vector<float>.Zero)
                    let mean = Simd.splat output[point, 0] + seen size * scale
                    complete conditional weights (mean, left * (scale * scale)) found point
            found
