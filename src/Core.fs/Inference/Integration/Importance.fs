namespace Calib.Core

/// Adaptive multiple importance sampling (Cornuet et al. 2012) on quasi-random points: each round refits the
/// proposal, and every draw is weighed against the mixture of all the proposals so far.
[<RequireQualifiedAccess>]
module internal Importance =
    /// A refit takes weights that are worth this many draws for each coordinate, or this share of the draws if that is less.
    [<Literal>]
    let private WorthToFit = 40.0

    [<Literal>]
    let private ShareToFit = 0.2

    /// The greatest weights are cut down until all are worth `wanted` draws, so that a refit does not collapse, and can
    /// afford several components (Koblents and Miguez 2015).
    let private clipped (wanted: float) (logs: float[]) : float[] =
        let sorted = Array.sortDescending logs
        let rec clip (rank: int) =
            let weights = Statistics.weights (logs |> Array.map (min sorted[rank]))
            let next = 2 * rank + 1
            if Statistics.effectiveSize weights >= wanted || next >= logs.Length || sorted[next] = -infinity then
                weights
            else
                clip next
        clip 0

    /// A draw with this share of the weight shows a place that the proposal misses. The next few get components of their
    /// own, with this share of the proposal between them, which find out how much mass is really there.
    [<Literal>]
    let private Heavy = 0.02

    [<Literal>]
    let private MostScouts = 4

    [<Literal>]
    let private ScoutShare = 0.2

    let private scouts (weights: float[]) (points: float[][]) (proposal: StudentComponent[]) : StudentComponent[] =
        let root = (proposal |> Array.maxBy (fun one -> one.Share)).Root
        let scale = Matrix(root.Rows, root.Rows)
        Product.addGram 1.0 root scale
        Indices.indicesWhere weights.Length (fun i -> weights[i] > Heavy)
        |> Array.sortByDescending (Array.get weights)
        |> Array.truncate MostScouts
        |> Array.choose (fun i -> Proposal.lobe 1.0 points[i] scale)

    /// The draws are worth this few of their number, after this many rounds, only where more would not help.
    [<Literal>]
    let private HopelessShare = 0.02

    [<Literal>]
    let private FairTrial = 12

    /// Nor are they given up while they are worth this share of what is wanted.
    [<Literal>]
    let private Promising = 0.05

    /// Fewer rounds cannot show that a worth is no accident.
    [<Literal>]
    let private LeastRounds = 3

    /// More components follow a bend no better, and each costs a density at every draw.
    [<Literal>]
    let private MostComponents = 6

    /// The guard's share of a refitted proposal, which bounds the weights where the fit is thin.
    [<Literal>]
    let private GuardShare = 0.25

    /// The ridges' share of the first proposal. The modes alone miss a bent posterior.
    [<Literal>]
    let private RidgeShare = 0.6

    /// A round has this many draws for each coordinate and for two more, which is enough to refit on.
    [<Literal>]
    let private RoundDraws = 64

    /// Rounds are short enough for the effort to pay for this many.
    [<Literal>]
    let private AffordedRounds = 6

    /// Draws worth this many give a mean to 0.03 sd.
    [<Literal>]
    let private AmpleWorth = 1000.0

    /// The worth that is wanted is at most this share of the effort, which a fair proposal reaches.
    [<Literal>]
    let private ReachableShare = 0.2

    /// Draws that are of no use yet may take this many times the effort, if at their pace that will mend it.
    [<Literal>]
    let private Overrun = 4.0

    /// Draws in rounds of `batch` until they are worth `wanted`, or would pass `effort`. Under `needed` they are of no
    /// use. Every proposal keeps a share of `guard`.
    /// `evaluate` gets the number of a round's first draw and its points, and gives each one's log density with whatever
    /// is to be kept.
    let adapt
        (seed: Seed)
        (first: StudentComponent[], guard: StudentComponent[])
        (batch: int, needed: float, wanted: float, effort: int)
        (evaluate: int -> float[][] -> (float * 'Kept)[])
        : WeightedNodes * 'Kept[] =
        let size = first[0].Centre.Length
        let uniforms = QuasiRandom.halton seed (size + Proposal.ExtraUniforms)
        let rec round
            (proposals: StudentComponent[] list)
            (points: float[][])
            (found: (float * 'Kept)[])
            (sums: float[])
            =
            let fresh = Array.init batch (fun k -> Proposal.draw proposals.Head (uniforms (points.Length + k)))
            let allPoints = Array.append points fresh
            let allFound = Array.append found (evaluate points.Length fresh)
            let allSums =
                Array.append
                    (Array.map2 Statistics.addLogs sums (Proposal.logDensities proposals.Head points))
                    (proposals
                     |> List.map (fun lobes -> Proposal.logDensities lobes fresh)
                     |> List.reduce (Array.map2 Statistics.addLogs))
            let logs = Vector.minus (Array.map fst allFound) allSums
            let weights = Statistics.weights logs
            let worth = Statistics.effectiveSize weights
            let isHopeless = proposals.Length >= FairTrial && worth < HopelessShare * float allPoints.Length
            let isNearlyUsable = worth < needed && float allPoints.Length * needed < Overrun * float effort * worth
            if
                (worth >= wanted && proposals.Length >= LeastRounds)
                || (allPoints.Length + batch > effort && not isNearlyUsable)
                || (isHopeless && worth < Promising * wanted)
                || System.Double.IsNaN worth
            then
                { Points = allPoints
                  Weights = weights
                  LogEvidence = Statistics.logSumExp logs - log (float batch)
                  Marginals = Array.init size (fun k -> Mixture.ofSample weights (Points.row allPoints k))
                  Rule = Quadrature.ImportanceSampling
                  Error = 1.0 / sqrt worth },
                Array.map snd allFound
            else
                let refitted =
                    Proposal.fit
                        MostComponents
                        (clipped (min (ShareToFit * float logs.Length) (WorthToFit * float size)) logs)
                        allPoints
                let next = if refitted.Length > 0 then Proposal.blend refitted GuardShare guard else proposals.Head
                round
                    (Proposal.blend next ScoutShare (scouts weights allPoints next) :: proposals)
                    allPoints
                    allFound
                    allSums
        round [ first ] [||] [||] [||]

    /// A round's `evaluate`, from that of one draw by its number.
    let singly (execution: Execution) (evaluate: int -> float[] -> 'T) (first: int) (points: float[][]) : 'T[] =
        Execution.init execution points.Length (fun k -> evaluate (first + k) points[k])

    let integrate (execution: Execution) (seed: Seed) (target: LogDensity) (modes: Mode[]) : WeightedNodes =
        let ridges = Ridges.lobes execution target modes[0]
        let batch = max RoundDraws (min (RoundDraws * (modes[0].Point.Length + 2)) (target.Effort / AffordedRounds))
        let wanted = min AmpleWorth (ReachableShare * float target.Effort)
        let first = Proposal.blend (Proposal.ofModes modes) RidgeShare ridges
        let evaluate (_: int) (points: float[][]) =
            LogDensity.atEach execution target points |> Array.map (fun value -> value, ())
        fst (adapt seed (first, ridges) (batch, 0.0, wanted, target.Effort) evaluate)
