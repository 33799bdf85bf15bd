namespace Calib.Core

/// Chooses where the common field is held.
[<RequireQualifiedAccess>]
module internal Knots =
    /// The variance that a cell's interpolation misses, summed over its rows, should stay under this share of the noise.
    [<Literal>]
    let private Allowed = 0.01

    /// From this many knots on, the shared block is what costs most, and this share may be missed. It moves the common
    /// field's hyperparameters by under a twentieth of an sd.
    [<Literal>]
    let private ManyKnots = 300

    [<Literal>]
    let private AllowedOfMany = 0.2

    /// Above this share the noise is overstated enough to say so.
    [<Literal>]
    let private Harmful = 2.0

    /// Enough for finding roughly where the hyperparameters are.
    [<Literal>]
    let private CoarseCount = 56

    /// What the knots miss is averaged over this many rows.
    [<Literal>]
    let private TestedRows = 150

    /// Beyond this many rows, the range is cut into so many stretches, and not every input is a candidate for a knot.
    [<Literal>]
    let private LongTable = 50000

    [<Literal>]
    let private Stretches = 8192

    /// The counts that are tried, for each response. Each step about doubles the cost.
    let private meshCounts = [ 80; 112; 150; 190; 236; 300; 380; 470; 600 ]
    let private inducingCounts = [ 56; 100; 160; 256 ]

    let private order (problem: FleetProblem) : int =
        if problem.Model.Fields.Knots.Length = 0 && Kernel.isDifferentiable problem.Variant.Kernel then
            4
        else
            2

    let private byResponse (problem: FleetProblem) (points: float[][]) : (int[] * float[][])[] =
        ByResponse.split problem.Model.Responses.Length points

    let hasOneInput (problem: FleetProblem) : bool = problem.Rows.DiscrepancyInputs.Length - problem.Leading = 1

    /// Each response's rows are interpolated from its own knots.
    let private interpolation (problem: FleetProblem) (knots: float[][]) : Basis =
        let first = Array.zeroCreate problem.Rows.Count
        let weights = Array.zeroCreate (4 * problem.Rows.Count)
        for (places, mesh), (rows, points) in
            Array.zip (byResponse problem knots) (byResponse problem problem.Rows.DiscrepancyInputs) do
            if rows.Length > 0 then
                let own = Mesh.interpolation (order problem) mesh[0] points[0]
                for i in 0 .. rows.Length - 1 do
                    first[rows[i]] <- places[0] + own.First[i]
                    Array.blit own.Weights (4 * i) weights (4 * rows[i]) 4
        { Knots = knots[0].Length; First = first; Weights = weights }

    let place (knots: float[][]) (problem: FleetProblem) : FleetProblem =
        let basis =
            if knots.Length = 0 then
                None
            elif problem.Rows.DiscrepancyInputs.Length = 1 then
                Some(Mesh.interpolation (order problem) knots[0] problem.Rows.DiscrepancyInputs[0])
            elif hasOneInput problem then
                Some(interpolation problem knots)
            else
                let distinct, places = Points.distinct (Array.map2 Array.append knots problem.Rows.DiscrepancyInputs)
                if distinct = knots then
                    Some(Mesh.selection knots[0].Length places[knots[0].Length ..])
                else
                    None
        for fresh in (if problem.Variant.Relative then Option.toList basis else []) do
            for i in 0 .. fresh.Weights.Length - 1 do
                fresh.Weights[i] <- fresh.Weights[i] * problem.Scales[i / 4]
        { problem with Knots = knots; Basis = basis }

    /// The inputs among which knots are chosen. Of a long table's, these are some that show where rows are dense, one
    /// from each narrow stretch that has any, and both ends.
    let private candidates (problem: FleetProblem) : float[][] =
        let rows = problem.Rows
        let ofResponse (response: int) =
            let x = Rows.valuesOf response rows (Array.last rows.DiscrepancyInputs)
            let low = Array.min x
            let high = Array.max x
            let seen = Array.create (Stretches + 1) low
            let scale = if high > low then float Stretches / (high - low) else 0.0
            for value in x do
                seen[int ((value - low) * scale)] <- value
            let random = Generator(Seed.create response)
            let some = Array.init Stretches (fun _ -> x[random.Below x.Length])
            [| Array.concat [ [| low; high |]; seen; some ] |]
        if hasOneInput problem && rows.Count > LongTable then
            ByResponse.join (Array.init problem.Model.Responses.Length ofResponse)
        else
            rows.DiscrepancyInputs

    let private chooser (problem: FleetProblem) : int -> float[][] =
        let mesh = problem.Model.Fields.Knots
        let each = byResponse problem (fst (Points.distinct (candidates problem))) |> Array.map snd
        let choose (count: int) (distinct: float[][]) =
            if mesh.Length > 0 && distinct[0].Length > 0 then
                [| mesh[Mesh.cell mesh (distinct[0][0]) .. Mesh.cell mesh (Array.last distinct[0]) + 1] |]
            elif distinct[0].Length <= 3 * count / 2 then
                distinct
            elif distinct.Length = 1 then
                [| Mesh.choose (order problem - 1) count distinct[0] |]
            else
                Points.spread (Array.map Statistics.span distinct) count distinct
        fun count -> ByResponse.join (Array.map (choose count) each)

    /// Few knots, for finding roughly where the hyperparameters are.
    let coarse (problem: FleetProblem) : FleetProblem =
        if problem.Model.Fields.HasCommon then
            place (chooser problem CoarseCount) problem
        else
            problem

    /// The variance of each row given its machine's other rows. To the common field that is all noise.
    let private scatter (problem: FleetProblem) (hypers: FleetHyperparameters) : float[] =
        use workspace = new Workspace(true)
        let fields = Fields.create workspace problem { hypers with Common = [||] }
        Array.init problem.Rows.Machines fields.Own.Precisions
        |> Array.collect (Array.map (fun precision -> 1.0 / precision))

    /// The variance that the knots miss in a cell, as a share of the rows' scatter, for the worst response.
    let private missed
        (problem: FleetProblem)
        (knots: float[][])
        (hypers: FleetHyperparameters, noise: float[])
        : float =
        let ofResponse (field: FieldParameters) (_, own: float[][]) (rows: int[], inputs: float[][]) =
            let some = Indices.spaced rows.Length TestedRows
            let points = Points.pick some inputs
            let variances =
                if own.Length = 1 then
                    Mesh.missedVariances field.Kernel field.Lengths[0] (order problem) own[0] points[0]
                else
                    FieldRoot.dense Workspace.Lasting (Covariance.stationary field.Kernel 1.0 field.Lengths) own
                    |> Option.fold (fun _ root -> snd (root.At Workspace.Lasting points)) (Array.zeroCreate some.Length)
            let share (row: int) (variance: float) = variance * pown (field.Sd * problem.Scales[row]) 2 / noise[row]
            Statistics.mean (Array.map2 share (Indices.pick some rows) variances) * float rows.Length
            / float own[0].Length
        if hypers.Common.Length = 0 || problem.Model.Fields.Knots.Length > 0 then
            0.0
        else
            Array.map3
                ofResponse
                hypers.Common
                (byResponse problem knots)
                (byResponse problem problem.Rows.DiscrepancyInputs)
            |> Array.max

    /// The fewest knots that resolve the field at each of these hyperparameters, and a warning if the most do not.
    /// With nothing to integrate over, one evaluation can afford the most.
    /// `sample` has the problem's rows, or those of enough machines to stand for them, and is resolved as if it had
    /// `times` as many.
    let sufficient
        (points: float[][])
        (sample: FleetProblem, times: float)
        (problem: FleetProblem)
        : float[][] * Warning option =
        if not problem.Model.Fields.HasCommon then
            [||], None
        else
            let choose = chooser problem
            let counts = if hasOneInput problem then meshCounts else inducingCounts
            let each = points |> Array.map (problem.Read >> fun hypers -> hypers, scatter sample hypers)
            let rec first (left: int list) =
                let knots = choose left.Head
                let worst = times * Array.max (Array.map (missed sample knots) each)
                if worst <= (if left.Head < ManyKnots then Allowed else AllowedOfMany) || left.Tail.IsEmpty then
                    knots, worst
                else
                    first left.Tail
            let knots, worst = first (if points[0].Length = 0 then [ List.last counts ] else counts)
            let warning =
                $"The common discrepancy has finer detail than its {knots[0].Length} knots resolve, so the noise may be "
                + "overstated. A smoother [[kernel]] or [[model pooled]] avoids that."
            knots, (if worst > Harmful then Some(warn WarningKind.Approximation warning) else None)
