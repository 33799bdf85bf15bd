namespace Calib.Core

open System

/// An emulator in the place of a simulator, with its error as a sum of a few known functions of the inputs and
/// parameters, each times a standard normal number. Function k is the error's posterior covariance with the
/// `anchors`, weighted by row k of `modes`. Those numbers are further parameters of the simulator, so that whatever
/// calibrates it carries the emulator's uncertainty, with its correlation between rows and machines.
///
/// Points are one array for each of the emulator's columns, `names`, of which `parameters` are some.
[<Sealed>]
type internal Surrogate
    (names: string[], parameters: string[], surface: ResponseSurface, anchors: float[][], modes: float[][]) =
    /// Of more runs than can be factored at once, a random sample stands for all. Its wider error is the one carried.
    static let mostRuns = 1500

    let fitted = surface.Process
    let sites, field =
        (if fitted.Neighbours > 0 then Sites.first mostRuns fitted.Sites else fitted.Sites), fitted.Field
    let root, _, gls =
        DenseSolver.whiten Workspace.Lasting fitted.Basis sites field
        |> Option.defaultWith (fun () ->
            refuse "The emulator's runs cannot be factored. Fit it again with [[noise constant]].")
    let project = Projection.exact fitted.Basis sites field root gls
    let inputs = names |> Array.filter (fun name -> not (Array.contains name parameters))
    let columns = parameters |> Array.map (fun name -> Array.IndexOf(names, name))

    /// What the emulator's own intervals multiply the kriging variance by.
    let inflation = pown surface.Widening 2 * (1.0 + 2.0 / max 1.0 (surface.Freedom - 2.0))

    /// The mean and every function of the error are sums of correlations with the runs and anchors, plus a trend.
    /// Their weights, a column each, make a value cost one pass over those points and no solve.
    let centres, weights, trend =
        let count, size, at = sites.Count, anchors[0].Length, project Workspace.Lasting anchors
        let onAnchors =
            Matrix.init size (1 + modes.Length) (fun i k ->
                if k = 0 then 0.0 else inflation * field.Sd * field.Sd * modes[k - 1][i])
        let onRuns, onTerms = Matrix(count, onAnchors.Columns), Matrix(gls.Root.Rows, onAnchors.Columns)
        Product.add 1.0 at.Added onAnchors onTerms
        Cholesky.solveUpper gls.Root gls.Root.Rows onTerms 0
        Product.add -1.0 at.Explained onAnchors onRuns
        Product.add -1.0 gls.Terms onTerms onRuns
        for i in 0 .. count - 1 do
            onRuns[i, 0] <- gls.Residuals[i, 0]
        for term in 0 .. onTerms.Rows - 1 do
            onTerms[term, 0] <- gls.Coefficients[term, 0]
        Cholesky.solveUpper root count onRuns 0
        Array.map2 Array.append sites.Points anchors,
        Matrix.init (count + size) onRuns.Columns (fun i k ->
            if i < count then onRuns[i, k] else onAnchors[i - count, k]),
        onTerms

    let level = Statistics.mean sites.Responses[0]

    /// Differences over this share of the runs' range stay clear of the rounding in a smooth kernel's large weights.
    let steps = columns |> Array.map (fun k -> 2e-3 * Statistics.span sites.Points[k])

    /// A row for each point: the mean less `level`, and then each function of the error.
    let functions (workspace: Workspace) (points: float[][]) : Matrix =
        let result = workspace.Matrix(points[0].Length, weights.Columns)
        Product.add 1.0 (Kernel.matrix workspace field.Kernel field.Lengths points centres) weights result
        Product.add 1.0 (TrendBasis.matrix fitted.Basis points) trend result
        result

    /// The points at which each of `rows` meets each set of parameters in turn.
    let pointsAt (rows: float[][]) (count: int) (sets: float[][]) : float[][] =
        names
        |> Array.map (fun name ->
            match Array.IndexOf(parameters, name) with
            | -1 -> Array.concat (Array.create sets.Length rows[Array.IndexOf(inputs, name)])
            | k -> sets |> Array.collect (fun values -> Array.create count values[k]))

    let evaluate (job: Evaluation) : unit =
        let own, errors = Array.splitAt parameters.Length job.Parameters
        let sloped, factors = job.Output.Columns > 1, Array.append [| 1.0 |] errors
        let sets =
            [| own
               for k in 0 .. (if sloped then own.Length - 1 else -1) do
                   Modes.shift own k steps[k]
                   Modes.shift own k -steps[k] |]
        for first in job.First .. 64 .. job.First + job.Count - 1 do
            use workspace = new Workspace(true)
            let count = min 64 (job.First + job.Count - first)
            let found = functions workspace (pointsAt (Points.slice first count job.Inputs) count sets)
            let values = Matrix.times found factors
            for i in 0 .. count - 1 do
                job.Output[first + i, 0] <- level + values[i]
                if sloped then
                    for k in 0 .. own.Length - 1 do
                        let rise = values[(2 * k + 1) * count + i] - values[(2 * k + 2) * count + i]
                        job.Output[first + i, 1 + k] <- if steps[k] > 0.0 then rise / (2.0 * steps[k]) else 0.0
                    for k in 1 .. errors.Length do
                        job.Output[first + i, own.Length + k] <- found[i, k]

    member _.Names: string[] = names
    member _.Inputs: string[] = inputs
    member _.Parameters: string[] = parameters
    member _.Surface: ResponseSurface = surface
    member _.Anchors: float[][] = anchors
    member _.Modes: float[][] = modes

    /// The runs that it rests on, by column.
    member _.Runs: (string * float[])[] = Array.zip names sites.Points

    member val Simulator: Simulator =
        let errors = Array.init modes.Length (fun k -> "emulator.error" + string (k + 1))
        { Simulator.opaque (SimulatorSource.Emulated modes.Length) inputs (Array.append parameters errors) evaluate with
            IsLinearIn = fun chosen -> not (Array.exists chosen parameters) }

    /// The points of `count` rows of the inputs, at one value of the parameters.
    member _.At(rows: float[][], count: int, values: float[]) : float[][] = pointsAt rows count [| values |]

    /// The whole covariance of the emulator's error among some points.
    member _.Covariance(points: float[][]) : Matrix =
        let at = project Workspace.Lasting points
        let covariance = Projection.covariance Workspace.Lasting at at
        Simd.scale inflation covariance.Data 0 covariance.Data.Length
        covariance

    /// The variance of the emulator's error at each point that its few functions leave out.
    member _.Remainder(points: float[][]) : float[] =
        [| for first in 0..256 .. points[0].Length - 1 do
               use workspace = new Workspace(true)
               let some = Points.slice first (min 256 (points[0].Length - first)) points
               let carried, whole = functions workspace some, Projection.variances (project workspace some)
               for i in 0 .. whole.Length - 1 do
                   max 0.0 (inflation * whole[i] - Vector.squares (carried.Row(i).Slice(1).ToArray()))
                   + surface.Unexplained |]
