namespace Calib.Core

/// Draws more where a parameter's tail is long. The end of its interval then rests on few draws, far along a ridge
/// that the linearised simulator does not show.
[<RequireQualifiedAccess>]
module internal LongTails =
    /// The probability outside each end of the interval that is judged.
    [<Literal>]
    let private Tail = 0.05

    /// An end is in doubt when its Monte Carlo error is this share of the interval's width. A normal's is 0.032 at an
    /// effective size of 400.
    [<Literal>]
    let private DoubtfulError = 0.05

    /// The error at which further draws aim.
    [<Literal>]
    let private AimedError = 0.02

    /// They take about this many nanoseconds at most, and are at most this many.
    [<Literal>]
    let private TimeAllowed = 2e9

    [<Literal>]
    let private MostDraws = 20000.0

    /// They are made in about this many rounds.
    [<Literal>]
    let private Rounds = 6

    /// The ridges' share of the first proposal.
    [<Literal>]
    let private RidgeShare = 0.3

    /// The Monte Carlo error of the worse end of a weighted sample's interval, as a share of its width.
    let private endError (weights: float[]) (values: float[]) : float =
        let sorted = Array.sort (Indices.pick (Statistics.resample weights weights.Length) values)
        let at (p: float) = Statistics.quantile sorted p
        let slip = min (0.5 * Tail) (sqrt (Tail * (1.0 - Tail) / Statistics.effectiveSize weights))
        let error (p: float) = 0.5 * (at (p + slip) - at (p - slip))
        max (error Tail) (error (1.0 - Tail)) / (at (1.0 - Tail) - at Tail + 1e-300)

    /// The weighted draws of a posterior in which no parameter varies, or better ones in their place.
    let refined
        (execution: Execution)
        (seed: Seed)
        (proposal: FleetProposal)
        (integral: WeightedNodes, latents: Latent[])
        : WeightedNodes * Latent[] =
        let problem = proposal.Problem
        let priors = problem.Priors
        let effort = int (min MostDraws (TimeAllowed / FleetDensity.cost problem 0))
        let errorOf (k: int) =
            endError
                integral.Weights
                (latents |> Array.map (fun latent -> priors.Parameters[k].Transform.Value latent.Theta[k]))
        let isPossible =
            priors.Varying.Length = 0
            && effort > 2 * latents.Length
            && System.Double.IsFinite integral.LogEvidence
        let error =
            if isPossible then
                Array.fold max 0.0 (Array.map errorOf (FleetPriors.calibrated priors))
            else
                0.0
        let fitted = if error > DoubtfulError then Proposal.fit 4 integral.Weights integral.Points else [||]
        if fitted.Length = 0 then
            integral, latents
        else
            let smooth = FleetDensity.smooth { problem with Accuracy = Accuracy.Tight } proposal.Around [||]
            let ridges = Ridges.lobes execution smooth (Modes.polish execution smooth proposal.Shared[0].Centre)
            let evaluate (index: int) (point: float[]) =
                let generator = Generator(Seed.split index (Seed.split 0 seed))
                FleetDensity.draw
                    problem
                    proposal.Around
                    (generator.Normals(FleetDensity.fieldSize problem))
                    [||]
                    generator
                    point
            let wanted = Statistics.effectiveSize integral.Weights * pown (error / AimedError) 2
            let batch = max latents.Length (min (effort / Rounds) (int (min 1e6 (0.5 * wanted))))
            let first = Proposal.blend fitted RidgeShare ridges
            Importance.singly execution evaluate
            |> Importance.adapt (Seed.split 1 seed) (first, ridges) (batch, 0.0, wanted, effort)
