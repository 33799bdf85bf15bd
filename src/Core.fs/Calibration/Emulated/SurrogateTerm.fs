namespace Calib.Core

open System
open System.Numerics.Tensors

/// One emulated quantity of a surrogate: all that is saved of it.
[<NoEquality; NoComparison>]
type internal FittedTerm =
    {
        TermCoding: InputCoding
        Surface: ResponseSurface
        /// One array for each input.
        Anchors: float[][]
        Modes: float[][]
    }

/// An emulator with its error as a sum of a few known functions of its inputs, each times a standard normal number.
/// Function k is the error's posterior covariance with the anchors, weighted by row k of the modes.
[<Sealed>]
type internal SurrogateTerm(saved: FittedTerm) =
    /// Of more runs than can be factored at once, a random sample stands for all. Its wider error is the one carried.
    static let mostRuns = 1500

    let surface = saved.Surface
    let modes = saved.Modes
    let coded = InputCoding.apply saved.TermCoding
    let anchors = coded saved.Anchors
    let fitted = surface.Process
    let sites, field =
        (if fitted.Neighbours > 0 then Sites.first mostRuns fitted.Sites else fitted.Sites), fitted.Field
    let root, _, gls =
        DenseSolver.whiten Workspace.Lasting fitted.Basis sites field
        |> Option.defaultWith (fun () ->
            refuse "The emulator's runs cannot be factored. Fit it again with [[noise constant]].")
    let project = Projection.exact fitted.Basis sites field root gls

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

    /// A correlator holds a copy of the runs, which would cost more to make than a point does to evaluate.
    let idle = Collections.Concurrent.ConcurrentBag<Correlator * float[]>()

    let firstColumns = InputCoding.groups saved.TermCoding |> Array.map Array.head

    let turned = Matrix.init weights.Columns weights.Rows (fun k i -> weights[i, k])

    /// A term that carries none of its error.
    static member Bare(coding: InputCoding, surface: ResponseSurface) : FittedTerm =
        let anchors = InputCoding.restore coding (Points.slice 0 1 surface.Process.Sites.Points)
        { TermCoding = coding; Surface = surface; Anchors = anchors; Modes = [||] }

    member _.Saved: FittedTerm = saved

    /// The runs that it rests on, as one array for each input.
    member val Runs: float[][] = InputCoding.restore saved.TermCoding sites.Points

    /// For each point: the mean, and then each function of the error. With `sloped`, also the derivatives by each input
    /// of the mean plus those functions times `errors`.
    member _.Evaluate(points: float[][], errors: float[], sloped: bool) : float[][] * float[][] =
        let columns = coded points
        let count = weights.Rows
        let factors = Array.append [| 1.0 |] errors
        let worker =
            match idle.TryTake() with
            | true, ready -> ready
            | _ -> Field.correlator field centres, Array.zeroCreate turned.Stride
        let rows, row = worker
        let terms = TrendBasis.matrix fitted.Basis columns
        let combined =
            if sloped && errors.Length > 0 then
                Projection.weigh turned factors (Array.zeroCreate count)
            else
                turned.Data
        let at (i: int) =
            rows.Row(columns, i, 0, count, row, 0)
            let value (k: int) =
                let mutable sum = if k = 0 then level else 0.0
                for term in 0 .. terms.Columns - 1 do
                    sum <- sum + terms[i, term] * trend[term, k]
                sum
                + TensorPrimitives.Dot<float>(
                    ReadOnlySpan(row, 0, count),
                    ReadOnlySpan(turned.Data, k * turned.Stride, count)
                )
            let values = Array.init weights.Columns value
            if sloped then
                TensorPrimitives.Multiply<float>(
                    ReadOnlySpan(row, 0, count),
                    ReadOnlySpan(combined, 0, count),
                    Span(row, 0, count)
                )
                let ofTrend = TrendBasis.slopes fitted.Basis (Matrix.times trend factors) (Points.row columns i)
                let slopes = Vector.plus (rows.PositionSlopes(columns, i, count, row)) 1.0 ofTrend
                values,
                firstColumns
                |> Array.mapi (fun k column ->
                    slopes[column] / (if saved.TermCoding.InputScales[k].IsLog then points[k][i] else 1.0))
            else
                values, [||]
        let found = Array.init points[0].Length at
        idle.Add worker
        Array.unzip found

    /// The whole covariance of the emulator's error among some points.
    member _.Covariance(points: float[][]) : Matrix =
        let at = project Workspace.Lasting (coded points)
        let covariance = Projection.covariance Workspace.Lasting at at
        Simd.scale inflation covariance.Data 0 (covariance.Rows * covariance.Stride)
        covariance

    /// The variance of the emulator's error at each point that its few functions leave out.
    member this.Remainder(points: float[][]) : float[] =
        [| for first in 0..256 .. points[0].Length - 1 do
               use workspace = new Workspace(true)
               let some = Points.slice first (min 256 (points[0].Length - first)) points
               let carried, _ = this.Evaluate(some, [||], false)
               let whole = Projection.variances (project workspace (coded some))
               for i in 0 .. whole.Length - 1 do
                   max 0.0 (inflation * whole[i] - Vector.squares (Array.tail carried[i])) + surface.Unexplained |]

    /// Each run's error when it is left out, over its sd. Terms with the same runs give them in the same order.
    member _.StandardErrors(execution: Execution) : float[] =
        let found = Emulation.Of(execution, surface).LeaveOneOut()
        found.Means
        |> Array.mapi (fun i mean -> (fitted.Sites.Responses[0][i] - mean) / sqrt found.Variances[i])
