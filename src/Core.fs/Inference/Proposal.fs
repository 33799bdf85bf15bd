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

    let lobe (share: float) (centre: float[]) (scale: Matrix) : StudentComponent option =
        let size = float centre.Length
        let constant =
            SpecialFunctions.GammaLn(0.5 * (Freedom + size))
            - SpecialFunctions.GammaLn(0.5 * Freedom)
            - 0.5 * size * log (Freedom * System.Math.PI)
        Cholesky.regularised Workspace.Lasting 1e-9 scale
        |> Option.map (fun root ->
            { Share = share
              Centre = centre
              Root = root
              LogHeight = log share + constant - 0.5 * Cholesky.logDeterminant root centre.Length })

    let ofModes (modes: Mode[]) : StudentComponent[] =
        let shares = Statistics.weights (modes |> Array.map (fun mode -> 0.5 * Modes.logMass mode))
        modes
        |> Array.mapi (fun k mode -> lobe shares[k] mode.Point (Modes.covariance mode))
        |> Array.choose id

    /// One proposal from two, of which the second gets this share.
    let blend (first: StudentComponent[]) (share: float) (second: StudentComponent[]) : StudentComponent[] =
        let scaled (total: float) (lobes: StudentComponent[]) =
            let factor = total / (lobes |> Array.sumBy (fun lobe -> lobe.Share))
            lobes
            |> Array.map (fun lobe ->
                { lobe with Share = factor * lobe.Share; LogHeight = lobe.LogHeight + log factor })
        if second.Length = 0 then
            first
        else
            Array.append (scaled (1.0 - share) first) (scaled share second)

    let inline private logHeightAt (lobe: StudentComponent) (squaredDistance: float) : float =
        lobe.LogHeight - 0.5 * (Freedom + float lobe.Centre.Length) * log (1.0 + squaredDistance / Freedom)

    let logDensity (lobes: StudentComponent[]) (point: float[]) : float =
        Statistics.logSumExp (
            lobes
            |> Array.map (fun lobe ->
                logHeightAt lobe (Vector.squares (Cholesky.lowerOf lobe.Root (Vector.minus point lobe.Centre))))
        )

    /// One lobe's log density at many points at once.
    let private lobeDensities (points: float[][]) (lobe: StudentComponent) : float[] =
        use workspace = new Workspace(true)
        let size = lobe.Centre.Length
        let offsets = workspace.Matrix(size, points.Length)
        for i in 0 .. points.Length - 1 do
            for k in 0 .. size - 1 do
                offsets[k, i] <- points[i][k] - lobe.Centre[k]
        Cholesky.solveLower lobe.Root size offsets 0
        let distances = Matrix.columnSquares offsets 0 size
        Array.init points.Length (fun i -> logHeightAt lobe distances[i])

    let logDensities (lobes: StudentComponent[]) (points: float[][]) : float[] =
        let each = Array.map (lobeDensities points) lobes
        Array.init points.Length (Points.row each >> Statistics.logSumExp)

    /// The draw that a point of the unit cube stands for.
    let draw (lobes: StudentComponent[]) (uniforms: float[]) : float[] =
        let mutable chosen = 0
        let mutable rest = uniforms[0]
        while chosen < lobes.Length - 1 && rest > lobes[chosen].Share do
            rest <- rest - lobes[chosen].Share
            chosen <- chosen + 1
        let lobe = lobes[chosen]
        let size = lobe.Centre.Length
        let chiSquare = -2.0 * log (Array.fold (*) 1.0 uniforms[size + 1 ..])
        Vector.plus
            lobe.Centre
            (sqrt (Freedom / chiSquare))
            (Cholesky.colour lobe.Root (Array.map Gauss.quantile uniforms[1..size]))

    /// A random draw.
    let sample (lobes: StudentComponent[]) (generator: Generator) : float[] =
        draw lobes (Array.init (lobes[0].Centre.Length + ExtraUniforms) (fun _ -> generator.Uniform()))

    /// Splits the points into groups. Each time, one group is halved along one coordinate: the pair for which two
    /// normal distributions fit best in place of one. So the cuts fall across a bend, not along a wide straight part.
    let private partition (groups: int) (points: float[][]) : int[][] =
        let size = points[0].Length
        let misfit (members: int[]) =
            let some = Indices.pick (Indices.pick (Indices.spaced members.Length 300) members) points
            match
                Cholesky.regularised
                    Workspace.Lasting
                    1e-6
                    (Statistics.weightedCovariance (Array.create some.Length 1.0) some)
            with
            | Some root -> float members.Length * Cholesky.logDeterminant root size
            | None -> 0.0
        let bestCut (members: int[]) =
            if members.Length < 8 * size then
                members, (-infinity, [| members |])
            else
                let whole = misfit members
                members,
                Array.init size (fun k ->
                    let keys, sorted = members |> Array.map (fun i -> points[i][k]), Array.copy members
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

    /// Fits up to `most` lobes to weighted points by expectation and maximisation. Each lobe's scale is drawn towards
    /// the overall covariance, and one wide lobe guards the tails. Empty when the points have no spread.
    let fit (most: int) (allWeights: float[]) (allPoints: float[][]) : StudentComponent[] =
        let size, worth = allPoints[0].Length, min 2000.0 (Statistics.effectiveSize allWeights)
        let points =
            Indices.pick (Statistics.resample allWeights (System.Math.Clamp(int (2.0 * worth), 200, 2000))) allPoints
        let overall = Statistics.weightedCovariance allWeights allPoints
        let scaleOf (own: Matrix) (keep: float) (inflate: float) =
            Matrix.init size size (fun i j -> inflate * (keep * own[i, j] + (1.0 - keep) * overall[i, j]))
        let lobeFor (shares: float[]) =
            let share = Statistics.mean shares
            if share * worth < 2.0 then
                None
            else
                let keep = share * worth / (share * worth + 0.5 * float (size + 2))
                lobe
                    (0.95 * share)
                    (Statistics.weightedMean shares points)
                    (scaleOf (Statistics.weightedCovariance shares points) keep 0.95)
        let improve (lobes: StudentComponent[]) (_: int) =
            let each = Array.map (lobeDensities points) lobes
            let shares = Array.init points.Length (Points.row each >> Statistics.weights)
            Array.init lobes.Length (Points.row shares) |> Array.choose lobeFor
        let initial =
            partition (System.Math.Clamp(int (worth / (12.0 * float (size + 1))), 1, most)) points
            |> Array.choose (fun members ->
                lobeFor (Vector.replace members (Array.create members.Length 1.0) (Array.zeroCreate points.Length)))
        let lobes = if initial.Length > 1 then Array.fold improve initial (Array.zeroCreate 8) else initial
        let guard =
            lobe
                (1.0 - Array.sumBy (fun lobe -> lobe.Share) lobes)
                (Statistics.weightedMean allWeights allPoints)
                (scaleOf overall 1.0 2.5)
        if Array.forall (fun variance -> variance > 0.0) (Matrix.diagonal overall) then
            Array.append lobes (Option.toArray guard)
        else
            [||]
