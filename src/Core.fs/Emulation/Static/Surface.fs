namespace Calib.Core

open MathNet.Numerics.Distributions

/// The emulator of one response: all that is saved of it.
[<NoEquality; NoComparison>]
type internal ResponseSurface =
    {
        Process: GaussianProcess
        /// The noise variance of one run, where there is no `LogVariance`.
        NoiseVariance: float
        /// The logarithm of the noise variance, as a second process.
        LogVariance: GaussianProcess option
        /// The variance of detail that the field leaves out, such as screened inputs. It is part of the response, not noise.
        Unexplained: float
        /// Predictions are Student's t with this many degrees of freedom; infinite for normal ones.
        Freedom: float
        /// A factor on the field's predictive sd, which makes the leave-one-out intervals cover.
        Widening: float
        /// Whether intervals are widened further at the faces of the runs' box, which no check reaches.
        GuardsFaces: bool
    }

/// A surface, conditioned and ready to predict.
[<Sealed>]
type internal Emulation private (surface: ResponseSurface, kriging: Kriging, checks: Lazy<Moments>) =
    /// Gauss-Hermite rules for a standard normal, as (weight, place).
    static let five =
        [| 0.5333333333333333, 0.0
           0.2220759220056126, 1.355626179974266
           0.2220759220056126, -1.355626179974266
           0.01125741132772069, 2.856970013872806
           0.01125741132772069, -2.856970013872806 |]

    static let three = [| 2.0 / 3.0, 0.0; 1.0 / 6.0, sqrt 3.0; 1.0 / 6.0, -(sqrt 3.0) |]

    /// However many faces meet at a point, its variance grows by at most this factor.
    static let mostOnFaces = 9.0

    let logVariance =
        lazy (surface.LogVariance |> Option.map (Kriging.condition (Execution.inner Execution.standard)))

    /// Student's t is a normal whose variance is multiplied by freedom / chi-squared.
    let factors =
        if surface.Freedom > 200.0 then
            [| 1.0, 1.0 |]
        else
            five
            |> Array.map (fun (weight, z) -> weight, surface.Freedom / ChiSquared.InvCDF(surface.Freedom, Gauss.cdf z))

    /// The mean and variance of the log noise variance. The second process's own nugget is real variation.
    let logNoise (execution: Execution) (points: float[][]) =
        logVariance.Value
        |> Option.map (fun second ->
            let found = second.Predict execution true points
            { found with
                Variances = found.Variances |> Array.map ((+) (pown second.Process.Field.Noise 2)) })

    /// For each face of the runs' box that one run alone reaches: the column, the next run's value, and that run's.
    let faces =
        lazy
            [| for k, values in Array.indexed surface.Process.Sites.Points do
                   if surface.GuardsFaces && surface.Process.Field.Lengths[k] < infinity && values.Length > 2 then
                       let sorted = Array.sort values
                       k, sorted[1], sorted[0]
                       k, sorted[sorted.Length - 2], Array.last sorted |]

    /// Left out in turn, runs test the emulator among the other runs. On a face it has to reach out instead, so each
    /// face that a point is on or beyond adds the field's variance once more.
    let onFaces (points: float[][]) (j: int) =
        let reached (k: int, inner: float, outer: float) =
            if outer = inner then
                0.0
            else
                System.Math.Clamp((points[k][j] - inner) / (outer - inner), 0.0, 1.0)
        min mostOnFaces (1.0 + Array.sumBy reached faces.Value)

    static member Of(execution: Execution, surface: ResponseSurface) : Emulation =
        let kriging = Kriging.condition execution surface.Process
        Emulation(
            surface,
            kriging,
            lazy (kriging.LeaveOneOut(Execution.withThreads execution.Threads Execution.standard))
        )

    /// For a surface with the same process.
    member _.With(other: ResponseSurface) : Emulation = Emulation(other, kriging, checks)

    member _.Surface: ResponseSurface = surface
    member _.Kriging: Kriging = kriging

    /// The field at the first sites, each predicted from the other sites.
    member _.Checks: Moments = checks.Value

    /// The expected noise variance of one run at each point.
    member _.NoiseVariances(execution: Execution, points: float[][]) : float[] =
        match logNoise execution points with
        | Some logs -> Array.map2 (fun mean variance -> exp (mean + 0.5 * variance)) logs.Means logs.Variances
        | None -> Array.create points[0].Length surface.NoiseVariance

    /// With `observed` the noise of one run is added: `known` variances, or if that is empty the fitted ones.
    member _.Predict
        (execution: Execution, points: float[][], plugIn: bool, observed: bool, known: float[])
        : Mixture[] =
        let found = kriging.Predict execution plugIn points
        let logs = if observed && known.Length = 0 then logNoise execution points else None
        let factors, widening = (if plugIn then [| 1.0, 1.0 |] else factors), (if plugIn then 1.0 else surface.Widening)
        found.Means
        |> Array.mapi (fun j mean ->
            let variance =
                widening * widening * (if plugIn then 1.0 else onFaces points j) * found.Variances[j]
                + surface.Unexplained
            let parts =
                match logs with
                | Some logs ->
                    [| for a, factor in factors do
                           for b, z in three ->
                               a * b, factor * variance + exp (logs.Means[j] + z * sqrt logs.Variances[j]) |]
                | None ->
                    let noise =
                        if not observed then 0.0
                        elif known.Length > 0 then known[j]
                        else surface.NoiseVariance
                    factors |> Array.map (fun (weight, factor) -> weight, factor * variance + noise)
            { Weights = Array.map fst parts
              Means = Array.create parts.Length mean
              Sds = Array.map (snd >> sqrt) parts })

    /// Predictions of the field at the first sites, as predictions of those sites' means, noise included.
    member _.Observed(found: Moments) : Moments =
        let field = surface.Process.Field
        let noise (site: int) = field.Sd * field.Sd * Field.nugget field surface.Process.Sites site
        { found with
            Variances = found.Variances |> Array.mapi (fun i variance -> pown surface.Widening 2 * variance + noise i) }

    /// The first sites' means, each predicted from the other sites.
    member this.LeaveOneOut() : Moments = this.Observed checks.Value

/// Conditions a surface when it is first asked something, with the threads that the asker allows.
[<Sealed>]
type internal LazyEmulation(surface: ResponseSurface, ready: Emulation option) =
    let conditioned = ref ready

    member _.Get(execution: Execution) : Emulation =
        lock conditioned (fun () ->
            if conditioned.Value.IsNone then
                conditioned.Value <- Some(Emulation.Of(execution, surface))
            conditioned.Value.Value)
