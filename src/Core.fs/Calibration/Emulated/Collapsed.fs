namespace Calib.Core

open MathNet.Numerics.LinearAlgebra

/// The posterior of one machine's parameters and noise, where the emulator's error enters linearly and is the same at
/// every point. That error is integrated out, which leaves a sampler half the coordinates and none of their ridges.
/// `fleet` is a fit of the same model without a discrepancy. The error of an output's logarithm is taken to first order,
/// at that fit's values.
[<Sealed>]
type internal CollapsedDensity(surrogate: Surrogate, fleet: FleetPosterior) =
    let priors = fleet.Priors
    let data = fleet.Data
    let own = surrogate.Parameters.Length
    let errors = priors.Parameters.Length - own
    let free = priors.Free |> Array.filter (fun k -> k < own)
    let noise = Array.exactlyOne priors.Hyperparameters
    let unknowns = Array.append (Indices.pick free priors.Parameters) (Array.filter Unknown.isFree [| noise |])
    let rows = Array.map (Columns.find data.Columns) surrogate.Inputs
    let mode = fleet.Parts[0].Mode

    let simulate (point: float[]) (sloped: bool) : Matrix =
        let values = Priors.values (Array.take own priors.Parameters) point
        let output = Matrix(data.Count, (if sloped then 1 + own + errors else 1))
        surrogate.Simulator.Evaluate(
            Evaluation.create rows 0 data.Count (Array.append values (Array.zeroCreate errors)) output
        )
        output

    let start = Array.append (Indices.pick free mode.Latent.Theta) mode.Point

    /// Each row's loadings G on the errors, and the eigenvalues and eigenvectors of G G'.
    let loadings, variances, directions =
        let output = simulate start true
        let g = Array.init data.Count (fun row -> output.Row(row).Slice(1 + own).ToArray())
        let decomposed =
            CreateMatrix.Dense(g.Length, g.Length, fun a b -> Vector.dot g[a] g[b]).Evd Symmetricity.Symmetric
        g,
        Array.init g.Length (fun k -> max 0.0 decomposed.EigenValues[k].Real),
        decomposed.EigenVectors.ToColumnArrays()

    let noiseAt (point: float[]) = (Priors.values [| noise |] (Array.skip free.Length point))[0]

    /// The residuals along each direction, and their variances.
    let rotated (residuals: float[]) (sd: float) =
        Array.map (Vector.dot residuals) directions, variances |> Array.map ((+) (sd * sd))

    /// C^-1 r.
    let solved (along: float[], totals: float[]) =
        Array.fold2 Vector.plus (Array.zeroCreate data.Count) (Array.map2 (/) along totals) directions

    let score (k: int) (u: float) = NormalScore.ofCoordinate unknowns[k] u

    let precisions =
        unknowns
        |> Array.mapi (fun k unknown ->
            let at (z: float) = score k (Unknown.quantile unknown (Gauss.cdf z))
            pown (2.0 / (at 1.0 - at -1.0)) 2)

    let coordinates (scores: float[]) = Array.map2 NormalScore.coordinate unknowns scores

    let height (scores: float[]) (along: float[], totals: float[]) =
        let terms =
            { Freedom = float data.Count
              LogDeterminant = Array.sumBy log totals
              Squares = Vector.dot along (Array.map2 (/) along totals) }
        Likelihood.ofTerms 1.0 terms + Array.sum (Array.map2 NormalScore.logDensity unknowns scores)

    let misfit (output: Matrix) (point: float[]) =
        rotated (Vector.minus data.Response (Matrix.column output 0)) (noiseAt point)

    let level (scores: float[]) : float =
        let point = coordinates scores
        height scores (misfit (simulate point false) point)

    /// The metric is Fisher's information, plus the priors' precisions.
    let curved (scores: float[]) : Curved =
        let point = coordinates scores
        let output = simulate point true
        let along, totals = misfit output point
        let whitened (values: float[]) = Array.map2 (fun value total -> value / sqrt total) values totals
        let residuals = whitened along
        let units = unknowns |> Array.mapi (fun k one -> one.Transform.Slope point[k] * NormalScore.slope one scores[k])
        let columns =
            free
            |> Array.mapi (fun k place ->
                let slopes = Vector.scaled units[k] (Matrix.column output (1 + place))
                whitened (Array.map (Vector.dot slopes) directions))
        // How the logarithm of each direction's sd follows the noise's score.
        let sd = noiseAt point
        let growth = lazy (totals |> Array.map (fun total -> units[free.Length] * sd / total))
        let rise (k: int) =
            NormalScore.logSlope unknowns[k] scores[k]
            + (if k < free.Length then
                   Vector.dot columns[k] residuals
               else
                   Vector.dot growth.Value (residuals |> Array.map (fun z -> z * z - 1.0)))
        let information (a: int) (b: int) =
            if max a b < free.Length then Vector.dot columns[a] columns[b]
            elif a = b then 2.0 * Vector.squares growth.Value
            else 0.0
        { Level = height scores (along, totals)
          Rise = Array.init scores.Length rise
          Metric =
            Matrix.init scores.Length scores.Length (fun a b ->
                information a b + (if a = b then precisions[a] else 0.0)) }

    /// The free parameters, and then the noise if it is free. The density is over their `NormalScore`s.
    member _.Unknowns: Unknown[] = unknowns

    member _.Start: float[] = Array.mapi score start
    member _.Curved(scores: float[]) : Curved = curved scores

    member _.Density: LogDensity =
        LogDensity.create level |> LogDensity.withGradient (curved >> fun found -> found.Level, found.Rise)

    /// The fleet's node at a point, with the errors drawn given it: a draw from their prior, corrected by kriging.
    member _.NodeAt(generator: Generator, weight: float, point: float[]) : FleetNode =
        let sd = noiseAt point
        let prior = generator.Normals errors
        let imagined = Vector.plus (Array.map (Vector.dot prior) loadings) sd (generator.Normals data.Count)
        let residuals = Vector.minus (Vector.minus data.Response (Matrix.column (simulate point false) 0)) imagined
        let drawn = Array.fold2 Vector.plus prior (solved (rotated residuals sd)) loadings
        let theta = Array.append (Vector.replace free point (Array.take own mode.Latent.Theta)) drawn
        { Weight = weight
          Point = Array.skip free.Length point
          Latent = { mode.Latent with Theta = theta }
          Held = Held.Everything }

/// Samples a `CollapsedDensity`.
[<RequireQualifiedAccess>]
module internal Collapsed =
    /// The draws that predictions average over.
    [<Literal>]
    let private Nodes = 400

    /// Searches for modes start from this many points spread over the priors, beside the first fit's.
    [<Literal>]
    let private Starts = 12

    /// Past this many rows, decomposing their covariance costs too much.
    [<Literal>]
    let private MostRows = 500

    /// An error of a logarithm with a greater sd than this is not close to linear.
    [<Literal>]
    let private MostLogError = 0.3

    let private isNearlyLinear (surrogate: Surrogate) (output: OutputSnapshot) : bool =
        let sd (loadings: float[]) = sqrt (Vector.squares (Array.map (Vector.dot loadings) surrogate.Saved.Shared))
        not output.IsLog || Array.max (Array.map sd (Array.transpose output.Loadings)) < MostLogError

    /// Whether a model with no discrepancy has the form that this takes.
    let applies (surrogate: Surrogate) (model: FleetModel) (data: FleetData) : bool =
        not model.Method.IsInla
        && model.Discrepancy.IsAbsent
        && model.Varying.Length + model.Simulator.Splits.Length = 0
        && model.Observations |> Array.forall (fun (_, kind) -> kind.IsConstant)
        && data.Count <= MostRows
        && data.Sds.Length + data.Censoring.Length = 0
        && surrogate.Saved.Outputs |> Array.forall (isNearlyLinear surrogate)
        && surrogate.Saved.Terms |> Array.forall (fun term -> term.Modes.Length = 0)

    /// `atMode` is the fleet's fit of the same model at its mode.
    let sample (execution: Execution) (surrogate: Surrogate) (model: FleetModel) (atMode: Posterior) : Posterior =
        let fleet = atMode.Fitted :?> FleetPosterior
        let target = CollapsedDensity(surrogate, fleet)
        let seed = Seed.create model.Seed
        let spread = QuasiRandom.halton (Seed.split 0 seed) target.Unknowns.Length
        let starts =
            let at (unknown: Unknown) (p: float) =
                NormalScore.ofCoordinate unknown (Unknown.quantile unknown (0.1 + 0.8 * p))
            Array.init Starts (spread >> Array.map2 at target.Unknowns)
        let modes =
            Modes.measure
                execution
                target.Density
                (Modes.search execution target.Density (Array.append [| target.Start |] starts))
        let named = target.Unknowns |> Array.map (fun unknown -> unknown.Name, unknown.Transform)
        let hints = { Hints.Standard with Modes = modes |> Array.map (fun mode -> mode.Point) }
        let scored =
            Sampler.run
                execution
                (Seed.split 1 seed)
                model.Sampling
                hints
                (Array.map fst named)
                (Proposal.ofModes modes)
                (fun () -> Langevin.model target.Density.At target.Curved)
        let unscored (record: float[]) =
            let scores = Array.take named.Length record
            let stretch = Array.map2 NormalScore.slope target.Unknowns scores |> Array.sumBy log
            Array.append (Array.map2 NormalScore.coordinate target.Unknowns scores) [| Array.last record - stretch |]
        let run = { scored with Records = Array.map (Array.map unscored) scored.Records }
        let all = Array.concat run.Records
        let kept = Indices.pick (Indices.spaced all.Length Nodes) all
        let generator = Generator(Seed.split 2 seed)
        let nodes =
            kept
            |> Array.map (fun record ->
                target.NodeAt(generator, 1.0 / float kept.Length, Array.take named.Length record))
        let found = Sampled.findings [| named, run |]
        let isOfModel (name: string, _: string) = name <> "method" && name <> "integration"
        Posterior(
            FleetPosterior(fleet.Priors, fleet.Data, [| { fleet.Parts[0] with Weight = 1.0; Nodes = nodes } |]),
            { found with
                Warnings =
                    Array.append
                        (atMode.Findings.Warnings |> Array.filter (fun warning -> warning.Kind = WarningKind.FewData))
                        found.Warnings
                Settings =
                    Array.concat
                        [ Array.filter isOfModel atMode.Findings.Settings; [| "method", "mcmc" |]; found.Settings ] }
        )
