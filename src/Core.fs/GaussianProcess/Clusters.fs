namespace Calib.Core

/// Finds sites that come in groups, such as the samples down a borehole. One left out alone is predicted from its own
/// group, which says little of a new place, so a check must hold out groups whole.
[<RequireQualifiedAccess>]
module internal Clusters =
    /// With fewer groups, too little is left when one is held out.
    [<Literal>]
    let private LeastGroups = 5

    /// Groups lie at least this many times further apart than the sites within one.
    [<Literal>]
    let private Separation = 3.0

    /// Typical distances are taken from this many sites.
    [<Literal>]
    let private Probes = 100

    /// Linking costs the square of the number of sites.
    [<Literal>]
    let private MostLinked = 5000

    /// Of more sites than can be factored at once, the groups are held out in this many folds.
    [<Literal>]
    let private Folds = 5

    let private distance (lengths: float[]) (a: float[][]) (i: int) (b: float[][]) (j: int) : float =
        let mutable sum = 0.0
        for k in 0 .. lengths.Length - 1 do
            let gap = (a[k][i] - b[k][j]) / lengths[k]
            sum <- sum + gap * gap
        sqrt sum

    /// The median distance from some of the `probes` to the nearest site that `counts` for each.
    let private typical
        (lengths: float[])
        (points: float[][])
        (probes: float[][])
        (counts: int -> int -> bool)
        : float =
        let nearest (i: int) =
            let mutable least = infinity
            for j in 0 .. points[0].Length - 1 do
                if counts i j then
                    least <- min least (distance lengths probes i points j)
            least
        Array.init (min Probes probes[0].Length) nearest
        |> Array.sort
        |> (fun sorted -> sorted[sorted.Length / 2])

    let private grouped (labels: int[]) : int[][] option =
        let groups = Array.init labels.Length id |> Array.groupBy (Array.get labels) |> Array.map snd
        let largest = groups |> Array.map Array.length |> Array.max
        let suits = groups.Length >= LeastGroups && 2 * groups.Length <= labels.Length && 3 * largest <= labels.Length
        if suits then Some groups else None

    /// Sites that differ in one input alone. On a lattice those are only a group if they lie close.
    let private along (lengths: float[]) (points: float[][]) (input: int) : int[][] option =
        let others = Array.removeAt input points
        let labels = snd (Points.distinct others)
        let isApart (groups: int[][]) =
            let lattice = others |> Array.sumBy (fun values -> log (float (Array.distinct values).Length))
            let within = typical lengths points points (fun i j -> i <> j)
            let between = typical lengths points points (fun i j -> labels[i] <> labels[j])
            between > Separation * within
            || (log (4.0 * float groups.Length) < lattice && 3 * groups.Length <= labels.Length)
        grouped labels |> Option.filter isApart

    /// Sites that are much nearer to one another than the places among them are to any site, linked in chains.
    let private nearby (lengths: float[]) (points: float[][]) : int[][] option =
        let count = points[0].Length
        let midpoints =
            points
            |> Array.map (fun values -> Array.init (count - 1) (fun i -> 0.5 * (values[i] + values[i + 1])))
        let gap = typical lengths points midpoints (fun _ _ -> true)
        if count > MostLinked || gap < 2.0 * Separation * typical lengths points points (fun i j -> i <> j) then
            None
        else
            let labels = Array.create count -1
            let waiting = System.Collections.Generic.Stack<int>()
            for first in 0 .. count - 1 do
                if labels[first] < 0 then
                    labels[first] <- first
                    waiting.Push first
                while waiting.Count > 0 do
                    let site = waiting.Pop()
                    for other in 0 .. count - 1 do
                        if labels[other] < 0 && distance lengths points site points other < 0.5 * gap then
                            labels[other] <- first
                            waiting.Push other
            grouped labels

    /// The groups, if there are any. The sites come in a random order, and distances are in units of the lengths.
    let find (lengths: float[]) (points: float[][]) : int[][] option =
        let hasRepeats (values: float[]) = 2 * (Array.distinct values).Length <= values.Length
        let free = Indices.indicesWhere points.Length (fun k -> not (hasRepeats points[k]))
        let candidates =
            match free with
            | _ when points.Length < 2 -> [||]
            | [||] ->
                Array.init points.Length id
                |> Array.sortByDescending (fun k -> lengths[k] / Statistics.span points[k])
                |> Array.truncate 4
            | [| _ |] -> free
            | _ -> [||]
        if points[0].Length < 2 * LeastGroups then
            None
        else
            candidates
            |> Array.tryPick (along lengths points)
            |> Option.orElseWith (fun () -> nearby lengths points)

    /// With P as for one site left out, a group's errors are P_GG^-1 (P y)_G, of covariance P_GG^-1.
    let private exactly (execution: Execution) (fitted: GaussianProcess) (groups: int[][]) : Moments =
        use workspace = new Workspace(true)
        let sites = fitted.Sites
        let field = fitted.Field
        let found =
            { Moments.Means = Array.copy sites.Responses[0]
              Variances = Array.create sites.Count infinity }
        for root, _, gls in Option.toList (DenseSolver.whiten workspace fitted.Basis sites field) do
            let weights = Cholesky.upperOf root (Matrix.column gls.Residuals 0)
            let inverse = Cholesky.inverseOn execution workspace root
            let trend = Gls.normalised gls gls.Terms
            Cholesky.solveUpper root sites.Count trend 0
            for members in groups do
                let terms = members |> Array.map (fun i -> trend.Row(i).ToArray())
                let block =
                    Matrix.init members.Length members.Length (fun a b ->
                        inverse[members[a], members[b]] - Vector.dot terms[a] terms[b])
                if Cholesky.factor block then
                    let errors = Cholesky.solve block (Indices.pick members weights)
                    let covariance = Cholesky.inverse Workspace.Lasting block
                    for a, i in Array.indexed members do
                        found.Means[i] <- found.Means[i] - errors[a]
                        found.Variances[i] <-
                            field.Sd * field.Sd * max field.Jitter (covariance[a, a] - Field.nugget field sites i)
        found

    let private byFolds (execution: Execution) (fitted: GaussianProcess) (groups: int[][]) : Moments =
        let count = min Kriging.MostChecked fitted.Sites.Count
        let found = { Moments.Means = Array.zeroCreate count; Variances = Array.zeroCreate count }
        for fold in Array.splitInto Folds groups |> Array.map Array.concat do
            let sites = Sites.pick (Array.except fold (Array.init fitted.Sites.Count id)) fitted.Sites
            let rest =
                Kriging.condition
                    execution
                    { fitted with Sites = sites; Basis = TrendBasis.independent sites.Points fitted.Basis }
            let shown = fold |> Array.filter (fun i -> i < count)
            let predicted = rest.Predict execution true (Points.pick shown fitted.Sites.Points)
            for k, i in Array.indexed shown do
                found.Means[i] <- predicted.Means[k]
                found.Variances[i] <- predicted.Variances[k]
        found

    /// As `LeaveOneOut`, with each site's whole group left out where there are groups.
    let leaveOut (execution: Execution) (groups: int[][] option) (kriging: Kriging) : Moments =
        match groups with
        | None -> kriging.LeaveOneOut execution
        | Some found when kriging.Process.Neighbours = 0 -> exactly execution kriging.Process found
        | Some found -> byFolds execution kriging.Process found
