namespace Calib.Core

/// Points at which to predict, sorted by machine.
[<NoEquality; NoComparison>]
type internal Probes =
    {
        /// A machine of the problem, or a negative number for each new one.
        Machines: int[]
        /// Each one's response; empty unless there are several.
        Which: int[]
        /// Each one's machine's schedule; empty where none has any.
        Schedules: Schedule[]
        Inputs: float[][]
        DiscrepancyInputs: float[][]
        Scales: float[]
        /// The known sd of a measurement at each; empty where none is known.
        Sds: float[]
    }

/// Quantities that are linear in a conditional's unknowns. The covariance of two is the product of their columns in
/// `Shared`, plus what is local to their machine if they have the same one.
[<NoEquality; NoComparison>]
type internal LinearPrediction = { Means: float[]; Variances: float[]; Shared: Matrix }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Probes =
    let pick (indices: int[]) (probes: Probes) : Probes =
        { Machines = Indices.pick indices probes.Machines
          Which = FleetData.pickAny indices probes.Which
          Schedules = FleetData.pickAny indices probes.Schedules
          Inputs = Points.pick indices probes.Inputs
          DiscrepancyInputs = Points.pick indices probes.DiscrepancyInputs
          Scales = Indices.pick indices probes.Scales
          Sds = FleetData.pickAny indices probes.Sds }

    let none: Probes =
        { Machines = [||]
          Which = [||]
          Schedules = [||]
          Inputs = [||]
          DiscrepancyInputs = [||]
          Scales = [||]
          Sds = [||] }

    /// Some of a problem's rows, taken as rows of these machines.
    let ofRows (problem: FleetProblem) (machines: int[]) (chosen: int[]) : Probes =
        let rows = problem.Rows
        { Machines = machines
          Which = FleetData.pickAny chosen rows.Which
          Schedules = FleetData.pickAny (Array.map rows.MachineOf chosen) rows.Schedules
          Inputs = Points.pick chosen rows.Inputs
          DiscrepancyInputs = Points.pick chosen rows.DiscrepancyInputs
          Scales = Indices.pick chosen problem.Scales
          Sds = [||] }

    let inline responseOf (probes: Probes) (point: int) : int =
        if probes.Which.Length = 0 then 0 else probes.Which[point]

    /// The job of evaluating a simulator at one machine's run of probes.
    let evaluation (probes: Probes) (first: int) (count: int) (parameters: float[]) (output: Matrix) : Evaluation =
        { Evaluation.create probes.Inputs first count parameters output with
            Responses = probes.Which
            Schedule = if probes.Schedules.Length = 0 then Schedule.empty else probes.Schedules[first] }

    /// The first probe and the number of them, for each machine in turn.
    let runs (machines: int[]) : struct (int * int)[] =
        let found = ResizeArray<struct (int * int)>()
        let mutable first = 0
        for next in 1 .. machines.Length do
            if next = machines.Length || machines[next] <> machines[first] then
                found.Add(struct (first, next - first))
                first <- next
        found.ToArray()

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal LinearPrediction =
    /// Up to so many distinct places, a product with zeros and ones is the quicker way to repeat columns.
    [<Literal>]
    let private FewPlaces = 24

    /// L_j^-1 times the covariance between a machine's rows and its own field at some of the probes.
    let ownWeights
        (workspace: Workspace)
        (problem: FleetProblem)
        (fields: Fields)
        (own: Covariance)
        (probes: Probes)
        (first: int)
        (count: int)
        : Matrix =
        let machine = probes.Machines[first]
        let top = problem.Rows.Starts[machine]
        let weights =
            own.Between
                workspace
                (Points.slice top (problem.Rows.SizeOf machine) problem.Rows.DiscrepancyInputs)
                (Points.slice first count probes.DiscrepancyInputs)
        if problem.Variant.Relative then
            for i in 0 .. weights.Rows - 1 do
                for t in 0 .. count - 1 do
                    weights[i, t] <- weights[i, t] * problem.Scales[top + i] * probes.Scales[first + t]
        fields.Own.Whiten(machine, weights, 0)
        weights

    /// Takes from `local` what the machine's own field learns from its rows: minus the rows' columns, weighted.
    /// Its rows are the knots and then the columns. Gives the variance that the rows explain.
    let private subtractOwn
        (workspace: Workspace)
        (problem: FleetProblem)
        (complement: SchurComplement)
        (machine: int)
        (weights: Matrix)
        (local: Matrix)
        : float[] =
        let top, explained = problem.Rows.Starts[machine], Matrix.columnSquares weights 0 weights.Rows
        Product.update
            { Product.transposedJob -1.0 complement.Columns weights local with
                FromA = top * complement.Columns.Stride
                FromC = complement.Fields.Knots * local.Stride
                Depth = weights.Rows }
        match problem.Basis with
        | Some basis when complement.Fields.Knots > 0 ->
            let solved = workspace.Copy weights
            complement.Fields.Own.Unwhiten(machine, solved, 0)
            Mesh.addTransposed basis top solved.Rows -1.0 solved 0 local
        | _ -> ()
        explained

    /// One machine's probes as weights on (the shared block, -1), followed by rows of weights on standard normal
    /// numbers of the machine's own, one for each varying parameter. Also the variance that its rows explain.
    let ofMachine
        (workspace: Workspace)
        (problem: FleetProblem)
        (complement: SchurComplement)
        (slopes: Matrix option)
        (own: Matrix option)
        (machine: int)
        (first: int)
        (count: int)
        : Matrix * float[] =
        let size, varying, free = complement.Size, complement.Varying, complement.Sds.Length
        let local = workspace.Matrix(size + 1 + varying, count)
        match slopes with
        | Some output ->
            for t in 0 .. count - 1 do
                for k in 0 .. free - 1 do
                    local[size - free + k, t] <- output[first + t, 1 + problem.Priors.Free[k]] * complement.Sds[k]
                for a in 0 .. varying - 1 do
                    for b in a .. varying - 1 do
                        local[size + 1 + a, t] <-
                            local[size + 1 + a, t]
                            + output[first + t, 1 + problem.Priors.Varying[b]] * complement.Population[a, b]
        | None -> ()
        let explained =
            match own with
            | Some weights -> subtractOwn workspace problem complement machine weights local
            | None -> Array.zeroCreate count
        if machine >= 0 && varying > 0 then
            Cholesky.solveLower complement.Roots[machine] varying local (size + 1)
            Product.update
                { Product.transposedJob -1.0 complement.Coupling local local with
                    FromA = machine * varying * complement.Coupling.Stride
                    FromB = (size + 1) * local.Stride
                    Depth = varying }
        local, explained

    /// The common field as weights on the first rows of the shared block, if there is one.
    let lowRank (conditional: Conditional) : LowRank option =
        match conditional.Root, conditional.Complement.Fields.Inducing with
        | Some root, _ -> Some root.At
        | None, inducing -> Option.map fst inducing

    /// Adds the common field at the probes, times their scales, as weights from the first row of the shared block on.
    /// Gives the variance that the knots leave unexplained. The field is worked out once for each distinct place.
    let private addCommon (at: LowRank) (probes: Probes) (distinct: float[][], places: int[]) (into: Matrix) : float[] =
        use workspace = new Workspace(true)
        let weights, missed = at workspace distinct
        let scales = probes.Scales
        if weights.Columns <= FewPlaces then
            let choice = workspace.Matrix(weights.Columns, places.Length)
            places |> Array.iteri (fun t place -> choice[place, t] <- scales[t])
            Product.add 1.0 weights choice into
        else
            for k in 0 .. weights.Rows - 1 do
                for t in 0 .. places.Length - 1 do
                    into[k, t] <- into[k, t] + weights[k, places[t]] * scales[t]
        places |> Array.mapi (fun t place -> missed[place] * scales[t] * scales[t])

    /// Those weights alone, and that variance.
    let common (workspace: Workspace) (conditional: Conditional) (probes: Probes) : (Matrix * float[]) option =
        lowRank conditional
        |> Option.map (fun at ->
            let weights = workspace.Matrix(conditional.Complement.FieldSize, probes.Machines.Length)
            weights, addCommon at probes (Points.distinct probes.DiscrepancyInputs) weights)

    /// The sum of two parts at each probe, given the shared block: the simulator, as its values and slopes there, and
    /// the machine's own field. `freshSpread` says whether a new machine's varying parameters add their variance.
    let local
        (workspace: Workspace)
        (problem: FleetProblem)
        (complement: SchurComplement)
        (simulator: Matrix option, own: Covariance option)
        (freshSpread: bool)
        (probes: Probes)
        : LinearPrediction =
        let total = probes.Machines.Length
        let size = complement.Size
        let shared, means = workspace.Matrix(size, total), Array.zeroCreate total
        let variances =
            match own with
            | Some field ->
                Array.map2
                    (fun variance scale -> variance * scale * scale)
                    (field.Variances probes.DiscrepancyInputs)
                    probes.Scales
            | None -> Array.zeroCreate total
        for struct (first, count) in Probes.runs probes.Machines do
            use scratch = new Workspace(true)
            let machine = probes.Machines[first]
            let weights =
                if machine < 0 then
                    None
                else
                    own
                    |> Option.map (fun field -> ownWeights scratch problem complement.Fields field probes first count)
            let local, explained = ofMachine scratch problem complement simulator weights machine first count
            let offsets =
                Matrix.columnSquares local (size + 1) (if machine >= 0 || freshSpread then complement.Varying else 0)
            for t in 0 .. count - 1 do
                means[first + t] <-
                    (match simulator with
                     | Some output -> output[first + t, 0]
                     | None -> 0.0)
                    - local[size, t]
                variances[first + t] <- max 0.0 (variances[first + t] - explained[t]) + offsets[t]
            for k in 0 .. size - 1 do
                (local.Row k).CopyTo((shared.Row k).Slice first)
        { Means = means; Variances = variances; Shared = shared }

    /// Integrates the shared block out of what `local` gave, with the common field added if `places` has the probes'
    /// distinct places.
    let completed
        (workspace: Workspace)
        (conditional: Conditional)
        (places: Lazy<float[][] * int[]> option)
        (probes: Probes)
        (given: LinearPrediction)
        : LinearPrediction =
        let size = conditional.Complement.Size
        let shared = workspace.Copy given.Shared
        conditional.Root |> Option.iter (fun root -> root.ApplyTransposed shared)
        let variances =
            match places, lowRank conditional with
            | Some distinct, Some at -> Vector.plus given.Variances 1.0 (addCommon at probes distinct.Value shared)
            | _ -> given.Variances
        Cholesky.solveLower conditional.Factor size shared 0
        let sums = Array.zeroCreate shared.Stride
        for k in 0 .. size - 1 do
            Simd.addScaled conditional.Factor[k, size] shared.Data (k * shared.Stride) sums 0 shared.Stride
        { Means = Vector.plus given.Means 1.0 sums
          Variances = Vector.plus variances 1.0 (Matrix.columnSquares shared 0 size)
          Shared = shared }

    /// What `completed` needs to add the common field, if that is wanted.
    let placesIf (withCommon: bool) (probes: Probes) : Lazy<float[][] * int[]> option =
        if withCommon then Some(lazy (Points.distinct probes.DiscrepancyInputs)) else None

    /// Both steps.
    let compute
        (workspace: Workspace)
        (problem: FleetProblem)
        (conditional: Conditional)
        (simulator: Matrix option, own: Covariance option, withCommon: bool)
        (freshSpread: bool)
        (probes: Probes)
        : LinearPrediction =
        local workspace problem conditional.Complement (simulator, own) freshSpread probes
        |> completed workspace conditional (placesIf withCommon probes) probes

    /// The coordinates of the free parameters, and then of each machine's varying ones, under any conditional that has
    /// this part of the machines'. It serves for as long as the workspace does.
    let parametersUnder
        (workspace: Workspace)
        (problem: FleetProblem)
        (complement: SchurComplement)
        : Conditional -> LinearPrediction =
        let priors, latent = problem.Priors, complement.Linearisation.Latent
        let machines =
            Array.append
                (Array.create priors.Free.Length -1)
                (Array.init (problem.Rows.Machines * priors.Varying.Length) (fun i -> i / priors.Varying.Length))
        let output = workspace.Matrix(machines.Length, 1 + priors.Parameters.Length)
        for i in 0 .. machines.Length - 1 do
            let a = if machines[i] < 0 then 0 else (i - priors.Free.Length) % priors.Varying.Length
            let k = if machines[i] < 0 then priors.Free[i] else priors.Varying[a]
            output[i, 0] <-
                latent.Theta[k] + (if machines[i] < 0 then 0.0 else Latent.offset priors latent machines[i] a)
            output[i, 1 + k] <- 1.0
        let probes = { Probes.none with Machines = machines }
        let given = local workspace problem complement (Some output, None) false probes
        fun conditional ->
            use scratch = new Workspace(true)
            { completed scratch conditional None probes given with Shared = Matrix(0, 0) }

    let parameters (problem: FleetProblem) (conditional: Conditional) : LinearPrediction =
        use workspace = new Workspace(true)
        parametersUnder workspace problem conditional.Complement conditional
