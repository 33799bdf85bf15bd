namespace Calib.Core

open MathNet.Numerics

/// A multivariate t distribution whose scale matrix is Root' Root, and its share of a proposal.
[<NoEquality; NoComparison>]
type internal StudentComponent =
    {
        Share: float
        Centre: float[]
        Root: Matrix
        /// The logarithm of the share times the density at the centre.
        LogHeight: float
    }

/// A mixture of multivariate t distributions fitted to a posterior, for importance sampling and for MCMC.
[<RequireQualifiedAccess>]
module internal Proposal =
    /// Even, so that a chi-square draw is a product of uniform numbers.
    [<Literal>]
    let private Freedom = 10.0

    /// The uniform numbers that `draw` takes, beyond one for each coordinate.
    [<Literal>]
    let ExtraUniforms = 6

    /// The share of the wide component that guards the tails.
    [<Literal>]
    let private GuardShare = 0.05

    /// Its scale matrix, in the points' covariances.
    [<Literal>]
    let private GuardWidth = 2.5

    /// A fitted component's scale matrix, in its points' covariances. A t distribution is wider than its scale.
    [<Literal>]
    let private Narrowing = 0.95

    /// Weighted points are resampled to at least this many.
    [<Literal>]
    let private LeastPoints = 200

    /// More points than this cost time and fit no better.
    [<Literal>]
    let private MostPoints = 2000

    /// The points by which a cut is judged.
    [<Literal>]
    let private CutPoints = 300

    /// A group is cut only if it has this many points for each coordinate.
    [<Literal>]
    let private PointsToCut = 8

    /// The independent points, for each coordinate, that pay for a component.
    [<Literal>]
    let private PointsPerComponent = 12.0

    /// The rounds of expectation and maximisation. Later ones change little.
    [<Literal>]
    let private Rounds = 8

    let private ofRoot (share: float) (centre: float[]) (root: Matrix) : StudentComponent =
        let size = float centre.Length
        let constant =
            SpecialFunctions.GammaLn(0.5 * (Freedom + size))
            - SpecialFunctions.GammaLn(0.5 * Freedom)
            - 0.5 * size * log (Freedom * System.Math.PI)
        { Share = share
          Centre = centre
          Root = root
          LogHeight = log share + constant - 0.5 * Cholesky.logDeterminant root centre.Length }

    let lobe (share: float) (centre: float[]) (scale: Matrix) : StudentComponent option =
        Cholesky.regularised Workspace.Lasting 1e-9 scale |> Option.map (ofRoot share centre)

    /// The marginal distribution of the first coordinates.
    let leading (count: int) (parts: StudentComponent[]) : StudentComponent[] =
        parts
        |> Array.map (fun part ->
            ofRoot part.Share (Array.take count part.Centre) (Matrix.init count count (fun i j -> part.Root[i, j])))

    let ofModes (modes: Mode[]) : StudentComponent[] =
        let shares = Statistics.weights (modes |> Array.map (fun mode -> 0.5 * Modes.logMass mode))
        modes
        |> Array.mapi (fun k mode -> lobe shares[k] mode.Point (Modes.covariance mode))
        |> Array.choose id

    /// One proposal from two, of which the second gets this share.
    let blend (first: StudentComponent[]) (share: float) (second: StudentComponent[]) : StudentComponent[] =
        let scaled (total: float) (parts: StudentComponent[]) =
            let factor = total / (parts |> Array.sumBy (fun part -> part.Share))
            parts
            |> Array.map (fun part ->
                { part with Share = factor * part.Share; LogHeight = part.LogHeight + log factor })
        if second.Length = 0 then
            first
        else
            Array.append (scaled (1.0 - share) first) (scaled share second)

    let inline private logHeightAt (part: StudentComponent) (squaredDistance: float) : float =
        part.LogHeight - 0.5 * (Freedom + float part.Centre.Length) * log (1.0 + squaredDistance / Freedom)

    let logDensity (parts: StudentComponent[]) (point: float[]) : float =
        Statistics.logSumExp (
            parts
            |> Array.map (fun part ->
                logHeightAt part (Vector.squares (Cholesky.lowerOf part.Root (Vector.minus point part.Centre))))
        )

    /// One component's log density at many points at once.
    let private partDensities (points: float[][]) (part: StudentComponent) : float[] =
        use workspace = new Workspace(true)
        let size = part.Centre.Length
        let offsets = workspace.Matrix(size, points.Length)
        for i in 0 .. points.Length - 1 do
            for k in 0 .. size - 1 do
                offsets[k, i] <- points[i][k] - part.Centre[k]
        Cholesky.solveLower part.Root size offsets 0
        let distances = Matrix.columnSquares offsets 0 size
        Array.init points.Length (fun i -> logHeightAt part distances[i])

    let logDensities (parts: StudentComponent[]) (points: float[][]) : float[] =
        let each = Array.map (partDensities points) parts
        Array.init points.Length (Points.row each >> Statistics.logSumExp)

    /// The draw that a point of the unit cube stands for.
    let draw (parts: StudentComponent[]) (uniforms: float[]) : float[] =
        let mutable chosen = 0
        let mutable rest = uniforms[0]
        while chosen < parts.Length - 1 && rest > parts[chosen].Share do
            rest <- rest - parts[chosen].Share
            chosen <- chosen + 1
        let part = parts[chosen]
        let size = part.Centre.Length
        let chiSquare = -2.0 * log (Array.fold (*) 1.0 uniforms[size + 1 ..])
        Vector.plus
            part.Centre
            (sqrt (Freedom / chiSquare))
            (Cholesky.colour part.Root (Array.map Gauss.quantile uniforms[1..size]))

    /// A random draw.
    let sample (parts: StudentComponent[]) (generator: Generator) : float[] =
        draw parts (Array.init (parts[0].Centre.Length + ExtraUniforms) (fun _ -> generator.Uniform()))

    /// Splits the points into groups. Each time, one group is halved along one coordinate: the pair for which two
    /// normal distributions fit best in place of one. So the cuts fall across a bend, not along a wide straight part.
    let private partition (groups: int) (points: float[][]) : int[][] =
        let size = points[0].Length
        let misfit (members: int[]) =
            let some = Indices.pick (Indices.pick (Indices.spaced members.Length CutPoints) members) points
            Statistics.weightedCovariance (Array.create some.Length 1.0) some
            |> Cholesky.regularised Workspace.Lasting 1e-6
            |> Option.fold (fun _ root -> float members.Length * Cholesky.logDeterminant root size) 0.0
        let bestCut (members: int[]) =
            if members.Length < PointsToCut * size then
                members, (-infinity, [| members |])
            else
                let whole = misfit members
                members,
                Array.init size (fun k ->
                    let keys = members |> Array.map (fun i -> points[i][k])
                    let sorted = Array.copy members
                    System.Array.Sort(keys, sorted)
                    let halves = Array.splitInto 2 sorted
                    whole - Array.sumBy misfit halves, halves)
                |> Array.maxBy fst
        let split (parts: (int[] * (float * int[][]))[]) (_: int) =
            let index = Array.init parts.Length id |> Array.maxBy (fun k -> fst (snd parts[k]))
            Array.append (Array.removeAt index parts) (Array.map bestCut (snd (snd parts[index])))
        if groups = 1 then
            [| Array.init points.Length id |]
        else
            Array.fold split [| bestCut (Array.init points.Length id) |] (Array.zeroCreate (groups - 1))
            |> Array.map fst

    /// Fits up to `most` components to weighted points by expectation and maximisation. Each component's scale is drawn
    /// towards the overall covariance, and one wide component guards the tails. Empty when the points have no spread.
    let fit (most: int) (allWeights: float[]) (allPoints: float[][]) : StudentComponent[] =
        let size = allPoints[0].Length
        let worth = min (float MostPoints) (Statistics.effectiveSize allWeights)
        let points =
            Indices.pick
                (Statistics.resample allWeights (System.Math.Clamp(int (2.0 * worth), LeastPoints, MostPoints)))
                allPoints
        let overall = Statistics.weightedCovariance allWeights allPoints
        let scaleOf (own: Matrix) (keep: float) (inflate: float) =
            Matrix.init size size (fun i j -> inflate * (keep * own[i, j] + (1.0 - keep) * overall[i, j]))
        let partFor (shares: float[]) =
            let share = Statistics.mean shares
            if share * worth < 2.0 then
                None
            else
                let keep = share * worth / (share * worth + 0.5 * float (size + 2))
                lobe
                    ((1.0 - GuardShare) * share)
                    (Statistics.weightedMean shares points)
                    (scaleOf (Statistics.weightedCovariance shares points) keep Narrowing)
        let improve (parts: StudentComponent[]) (_: int) =
            let each = Array.map (partDensities points) parts
            let shares = Array.init points.Length (Points.row each >> Statistics.weights)
            Array.init parts.Length (Points.row shares) |> Array.choose partFor
        let initial =
            partition (System.Math.Clamp(int (worth / (PointsPerComponent * float (size + 1))), 1, most)) points
            |> Array.choose (fun members ->
                partFor (Vector.replace members (Array.create members.Length 1.0) (Array.zeroCreate points.Length)))
        let parts =
            if initial.Length > 1 then
                Array.fold improve initial (Array.zeroCreate Rounds)
            else
                initial
        let guard =
            lobe
                (1.0 - Array.sumBy (fun part -> part.Share) parts)
                (Statistics.weightedMean allWeights allPoints)
                (scaleOf overall 1.0 GuardWidth)
        if Array.forall (fun variance -> variance > 0.0) (Matrix.diagonal overall) then
            Array.append parts (Option.toArray guard)
        else
            [||]
