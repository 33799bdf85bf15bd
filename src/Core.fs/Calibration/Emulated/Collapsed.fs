namespace Calib.Core

open MathNet.Numerics.LinearAlgebra

/// The posterior of one machine's parameters and noise, where the emulator's error enters linearly and is the same at
/// every point. That error is integrated out, which leaves a sampler half the coordinates and none of their ridges.
/// `fleet` is a fit of the same model without a discrepancy.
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

    let evaluate (sloped: bool) (point: float[]) : float * float[] =
        let output = simulate point sloped
        let sd = noiseAt point
        let along, totals = rotated (Vector.minus data.Response (Matrix.column output 0)) sd
        let terms =
            { Freedom = float data.Count
              LogDeterminant = Array.sumBy log totals
              Squares = Vector.dot along (Array.map2 (/) along totals) }
        let weights = if sloped then solved (along, totals) else [||]
        let slope (k: int) (u: float) =
            let byValue =
                if k < free.Length then
                    Vector.dot weights (Matrix.column output (1 + free[k]))
                else
                    sd * (Vector.squares weights - Array.sumBy (fun total -> 1.0 / total) totals)
            byValue * unknowns[k].Transform.Slope u
            + 5e4 * (Unknown.logDensity unknowns[k] (u + 1e-5) - Unknown.logDensity unknowns[k] (u - 1e-5))
        Likelihood.ofTerms 1.0 terms + Array.sum (Array.map2 Unknown.logDensity unknowns point),
        (if sloped then Array.mapi slope point else [||])

    /// The free parameters, and then the noise if it is free.
    member _.Unknowns: Unknown[] = unknowns

    member _.Start: float[] = start
    member _.Density: LogDensity = LogDensity.create (evaluate false >> fst) |> LogDensity.withGradient (evaluate true)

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

    [<Literal>]
    let private MostDraws = 8000

    /// Past this many rows, decomposing their covariance costs too much.
    [<Literal>]
    let private MostRows = 500

    /// Whether a model with no discrepancy has the form that this takes.
    let applies (surrogate: Surrogate) (model: FleetModel) (data: FleetData) : bool =
        not model.Method.IsInla
        && model.Discrepancy.IsAbsent
        && model.Varying.Length + model.Simulator.Splits.Length = 0
        && model.Observations |> Array.forall (fun (_, kind) -> kind.IsConstant)
        && data.Count <= MostRows
        && data.Sds.Length + data.Censoring.Length = 0
        && surrogate.Snapshot.Outputs |> Array.forall (fun output -> not output.IsLog)
        && surrogate.Snapshot.Terms |> Array.forall (fun term -> term.Modes.Length = 0)

    /// `atMode` is the fleet's fit of the same model at its mode.
    let sample (execution: Execution) (surrogate: Surrogate) (model: FleetModel) (atMode: Posterior) : Posterior =
        let fleet = atMode.Fitted :?> FleetPosterior
        let target = CollapsedDensity(surrogate, fleet)
        let seed = Seed.create model.Seed
        let spread = QuasiRandom.halton (Seed.split 0 seed) target.Unknowns.Length
        let starts =
            Array.init
                Starts
                (spread >> Array.map2 (fun unknown p -> Unknown.quantile unknown (0.1 + 0.8 * p)) target.Unknowns)
        let modes =
            Modes.measure
                execution
                target.Density
                (Modes.search execution target.Density (Array.append [| target.Start |] starts))
        let named = target.Unknowns |> Array.map (fun unknown -> unknown.Name, unknown.Transform)
        let hints =
            { Hints.Standard with
                Modes = modes |> Array.map (fun mode -> mode.Point)
                MostDraws = MostDraws }
        let run =
            Sampler.run
                execution
                (Seed.split 1 seed)
                model.Sampling
                hints
                (Array.map fst named)
                (Proposal.ofModes modes)
                (fun () -> ChainModel.ofDensity target.Density)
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
