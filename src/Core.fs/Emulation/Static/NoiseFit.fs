namespace Calib.Core

open MathNet.Numerics

/// Noise whose variance depends on the inputs: a second process for its logarithm (Boukouvalas et al. 2009).
[<RequireQualifiedAccess>]
module internal NoiseFit =
    /// Fewer replicated sites than this cannot show how the noise varies.
    [<Literal>]
    let LeastSites = 5

    /// A sample variance with k degrees of freedom has a logarithm of mean log variance + digamma(k/2) - log(k/2), and of
    /// variance trigamma(k/2).
    let private logSampling (freedom: float) : float * float =
        let x = 0.5 * freedom
        let far = x + 8.0
        SpecialFunctions.DiGamma x - log x,
        Array.sum (Array.init 8 (fun k -> 1.0 / pown (x + float k) 2))
        + (1.0 + (0.5 + 1.0 / (6.0 * far)) / far) / far

    /// Fits log variances to sites' sums of squares with their degrees of freedom, of which some must be above 0.
    /// Ties, which have no logarithm, count as a tenth of the low end of the other variances.
    let logVariance
        (execution: Execution)
        (problem: FieldProblem)
        (trend: Trend)
        (squares: float[])
        (freedoms: float[])
        : GaussianProcess =
        let used = Indices.indicesWhere freedoms.Length (fun i -> freedoms[i] > 0.0)
        let variances = used |> Array.map (fun i -> squares[i] / freedoms[i])
        let least = 0.1 * Statistics.quantile (Array.sort (Array.filter (fun v -> v > 0.0) variances)) 0.02
        let biases, spreads = used |> Array.map (fun i -> logSampling freedoms[i]) |> Array.unzip
        let logs = Array.map2 (fun variance bias -> log (max least variance) - bias) variances biases
        let sites =
            Sites.withKnown spreads { Sites.pick used problem.Sites with Responses = [| logs |]; Scatter = [| logs |] }
        let model =
            { EmulatorModel.standard with
                Kernels = [| Kernel.separable Kernel.matern52 |]
                Priors = [| "field.sd", DefaultPriors.about Vagueness.Moderate (exp -0.7) |]
                Approximation = if sites.Count > 1500 then Approximation.Vecchia else Approximation.Auto
                Starts = 2 }
        let basis =
            TrendBasis.create
                (if sites.Count > 4 * (problem.Spans.Length + 1) then trend else Trend.Constant)
                sites.Points
        (Selection.fit execution { problem with Model = model; Sites = sites; Basis = basis } [| false; true |])
            .Processes[0]

    /// The variance of one run at each site, and the sd of its logarithm over the sites.
    let atSites (execution: Execution) (second: GaussianProcess) (sites: Sites) : float[] * float =
        let logs = (Kriging.condition execution second).Predict execution true sites.Points
        Array.map2
            (fun mean variance -> exp (mean + 0.5 * (variance + pown second.Field.Noise 2)))
            logs.Means
            logs.Variances,
        Statistics.sd logs.Means
