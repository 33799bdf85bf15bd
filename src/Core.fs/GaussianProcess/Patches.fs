namespace Calib.Core

/// What lets the variances at many points that lie close together be found from a few of them.
[<NoEquality; NoComparison>]
type internal Neighbourhood =
    {
        /// The sites among and around the points.
        Near: int[]
        /// Points spread among them: first the anchors, and then those that check the result.
        Spread: float[][]
    }

/// Some of a query's points, which lie close together.
[<NoEquality; NoComparison>]
type internal Patch =
    {
        /// Their places in the query.
        Members: int[]
        Positions: float[][]
        /// None where it would save no work.
        Around: Lazy<Neighbourhood option>
    }

/// Kriging on a fine grid. Exactly, a variance costs n^2 for n sites. But far sites act on a small patch in only a few
/// ways, so each point's weights are sought among the near sites' own and those of a few anchor points. That gives an
/// upper bound on the variance, whose error is of the second order in the weights'. Means are exact.
[<RequireQualifiedAccess>]
module internal Patches =
    /// A larger patch spreads its anchors' cost further, and needs more of them.
    [<Literal>]
    let private MostPoints = 1024

    /// With fewer points, the anchors cost as much as they save.
    [<Literal>]
    let private LeastPoints = 200

    [<Literal>]
    let private Anchors = 20

    [<Literal>]
    let private Checks = 12

    /// The anchors and checks are chosen among this many points.
    [<Literal>]
    let private Candidates = 300

    /// The sites outside a patch that count as near.
    [<Literal>]
    let private Margin = 96

    /// The relative error in a variance that a check may show. Beyond it the patch is kriged exactly.
    [<Literal>]
    let Tolerance = 1e-4

    /// An anchor's weights can be nearly those of the others. This share of the variance keeps them apart.
    [<Literal>]
    let private Ridge = 1e-11

    /// The correlations of this many sites with a patch stay in the second-level cache.
    [<Literal>]
    let private SitesAtOnce = 32

    let private around (lengths: float[]) (sites: Sites) (points: float[][]) : Neighbourhood option =
        let outside = Array.zeroCreate<float> sites.Count
        for k in 0 .. points.Length - 1 do
            let low = Array.min points[k]
            let high = Array.max points[k]
            for i in 0 .. sites.Count - 1 do
                let gap = (System.Math.Clamp(sites.Points[k][i], low, high) - sites.Points[k][i]) / lengths[k]
                outside[i] <- outside[i] + gap * gap
        let count = Margin + (outside |> Array.sumBy (fun distance -> if distance = 0.0 then 1 else 0))
        if points[0].Length < LeastPoints || 2 * (count + Anchors) > sites.Count then
            None
        else
            let candidates = Points.pick (Indices.spaced points[0].Length Candidates) points
            Some
                { Near = Array.take count (Points.order [| outside |] sites.Count)
                  Spread = Points.spread lengths (Anchors + Checks) candidates }

    /// Halves the points across their longest side, in units of the lengths, until each part is small.
    let split (lengths: float[]) (sites: Sites) (points: float[][]) : Patch[] =
        let rec halve (members: int[]) : int[][] =
            if members.Length <= MostPoints then
                [| members |]
            else
                let own = Points.pick members points
                let longest = Array.init own.Length id |> Array.maxBy (fun k -> Statistics.span own[k] / lengths[k])
                Indices.pick (Points.order [| own[longest] |] members.Length) members
                |> Array.splitInto 2
                |> Array.collect halve
        halve (Array.init points[0].Length id)
        |> Array.filter (fun members -> members.Length > 0)
        |> Array.map (fun members ->
            let own = Points.pick members points
            { Members = members; Positions = own; Around = lazy (around lengths sites own) })

    /// The factor of the covariance of the near sites and of the anchors' predictions.
    let private factor
        (workspace: Workspace)
        (sites: Sites)
        (field: Field)
        (near: int[])
        (spread: float[][])
        (explained: Matrix)
        : Matrix option =
        let places = Points.pick near sites.Points
        let all = Array.map2 Array.append places (Points.slice 0 Anchors spread)
        let covariance = Kernel.matrix workspace field.Kernel field.Lengths all all
        let gram = workspace.Matrix(explained.Columns, explained.Columns)
        Product.addGram 1.0 explained gram
        for i in 0 .. near.Length - 1 do
            covariance[i, i] <- 1.0 + Field.nugget field sites near[i] + field.Jitter
        for a in 0 .. Anchors - 1 do
            for b in a .. Anchors - 1 do
                covariance[near.Length + a, near.Length + b] <- gram[a, b] + (if a = b then Ridge else 0.0)
        if Cholesky.factor covariance then Some covariance else None

    /// A column for each point: its correlations with the near sites, and then with all sites times each column of `weights`.
    let private gather
        (workspace: Workspace)
        (sites: Sites)
        (field: Field)
        (near: int[])
        (weights: Matrix)
        (points: float[][])
        : Matrix =
        let count = points[0].Length
        let result = workspace.Matrix(near.Length + weights.Columns, count)
        let some = workspace.Matrix(SitesAtOnce, count)
        let rows = Field.correlator field points
        let places = Array.create sites.Count -1
        near |> Array.iteri (fun place site -> places[site] <- place)
        for first in 0..SitesAtOnce .. sites.Count - 1 do
            let depth = min SitesAtOnce (sites.Count - first)
            for i in 0 .. depth - 1 do
                rows.Row(sites.Points, first + i, 0, count, some.Data, i * some.Stride)
                if places[first + i] >= 0 then
                    some.Row(i).CopyTo(result.Row places[first + i])
            Product.update
                { Product.transposedJob 1.0 weights some result with
                    FromA = first * weights.Stride
                    FromC = near.Length * result.Stride
                    Depth = depth }
        result

    /// The means and variances at some points, given the factor of the sites' correlations and the trend's fit. None
    /// where the checks fail.
    let krige
        (basis: TrendBasis)
        (sites: Sites)
        (field: Field)
        (root: Matrix, gls: Gls)
        (around: Neighbourhood)
        (points: float[][])
        : (float[] * float[]) option =
        use workspace = new Workspace(true)
        let exact = Projection.exact basis sites field root gls workspace around.Spread
        let terms = gls.Terms.Columns
        // The weights of the anchors, of the trend's terms and of the residuals.
        let weights = workspace.Matrix(sites.Count, Anchors + terms + 1)
        for i in 0 .. sites.Count - 1 do
            exact.Explained.Row(i).Slice(0, Anchors).CopyTo(weights.Row i)
            gls.Terms.Row(i).CopyTo(weights.Row(i).Slice Anchors)
            weights[i, Anchors + terms] <- gls.Residuals[i, 0]
        Cholesky.solveUpper root sites.Count weights 0
        factor workspace sites field around.Near around.Spread exact.Explained
        |> Option.bind (fun small ->
            let all = Array.map2 Array.append around.Spread points
            let sums = gather workspace sites field around.Near weights all
            let trend = TrendBasis.matrix basis all
            let added = Matrix.init terms sums.Columns (fun term j -> trend[j, term] - sums[small.Rows + term, j])
            Cholesky.solveLower gls.Root terms added 0
            Cholesky.solveLower small small.Rows sums 0
            let centre = Statistics.mean sites.Responses[0]
            let means =
                Matrix.times trend (Matrix.column gls.Coefficients 0)
                |> Array.mapi (fun j own -> centre + own + sums[small.Rows + terms, j])
            let explained = Matrix(small.Rows, sums.Columns, sums.Data)
            let variances = Projection.variances { exact with Means = means; Explained = explained; Added = added }
            let known = Projection.variances exact
            let isClose (j: int) (variance: float) = abs (variances[j] - variance) <= Tolerance * variance
            if Array.forall id (Array.mapi isClose known) then
                Some(Array.skip known.Length means, Array.skip known.Length variances)
            else
                None)
