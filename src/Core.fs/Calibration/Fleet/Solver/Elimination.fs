namespace Calib.Core

open System

/// Machines are independent given the shared block, so they are eliminated one by one, at a cost linear in their number.
[<RequireQualifiedAccess>]
module internal Elimination =
    let private columnsOf
        (workspace: Workspace)
        (problem: FleetProblem)
        (fields: Fields)
        (output: Matrix)
        (sds: float[])
        (population: Matrix)
        : Matrix =
        let rank, priors = Fields.rank fields, problem.Priors
        let residual = rank + sds.Length
        let columns = workspace.Matrix(problem.Rows.Count, residual + 1 + population.Rows)
        let values = problem.Working.Values
        let target, stride = columns.Data, columns.Stride
        let source, step = output.Data, output.Stride
        let add (column: int) (factor: float) (from: int) =
            for row in 0 .. columns.Rows - 1 do
                target[row * stride + column] <- target[row * stride + column] + factor * source[row * step + from]
        for row in 0 .. columns.Rows - 1 do
            target[row * stride + residual] <- values[row] - source[row * step]
        for k in 0 .. sds.Length - 1 do
            add (rank + k) sds[k] (1 + priors.Free[k])
        for a in 0 .. population.Rows - 1 do
            for b in a .. population.Rows - 1 do
                add (residual + 1 + a) population[a, b] (1 + priors.Varying[b])
        match fields.Inducing with
        | Some(_, weights) ->
            for k in 0 .. rank - 1 do
                for row in 0 .. columns.Rows - 1 do
                    columns[row, k] <- weights[k, row] * problem.Scales[row]
        | None -> ()
        for machine in 0 .. problem.Rows.Machines - 1 do
            fields.Own.Whiten(machine, columns, problem.Rows.Starts[machine])
        columns

    /// K^-1 times the columns, from L^-1 times them, and then A' times that.
    let private onKnots
        (workspace: Workspace)
        (problem: FleetProblem)
        (fields: Fields)
        (whitened: Matrix)
        : Matrix * Matrix =
        match problem.Basis with
        | Some basis when fields.Knots > 0 ->
            let solved, sums =
                workspace.Copy whitened, workspace.Matrix(fields.Knots + Fields.rank fields, whitened.Columns)
            for machine in 0 .. problem.Rows.Machines - 1 do
                fields.Own.Unwhiten(machine, solved, problem.Rows.Starts[machine])
            Mesh.addTransposed basis 0 solved.Rows 1.0 solved 0 sums
            solved, sums
        | _ -> whitened, workspace.Matrix(Fields.rank fields, whitened.Columns)

    /// Integrates out one machine's offsets (Woodbury's identity): fills its Z_j, and gives R_j.
    let private eliminateOffsets
        (problem: FleetProblem)
        (complement: SchurComplement)
        (solved: Matrix)
        (sums: Matrix)
        (pulls: float[])
        (machine: int)
        : Matrix =
        let count, knots, columns, z =
            complement.Varying, complement.Fields.Knots, complement.Columns, complement.Coupling
        let first, dense, top = problem.Rows.Starts[machine], columns.Columns - count, machine * count
        Array.Clear(sums.Data, 0, count * sums.Stride)
        Product.update
            { Product.transposedJob 1.0 columns columns sums with
                FromA = first * columns.Stride + dense
                FromB = first * columns.Stride
                Rows = count
                Depth = problem.Rows.SizeOf machine }
        let root = Matrix(count, count)
        for a in 0 .. count - 1 do
            let towardsMean = pulls[top + a]
            for k in 0 .. dense - 1 do
                z[top + a, knots + k] <- sums[a, k]
            z[top + a, complement.Size] <- z[top + a, complement.Size] + towardsMean
            complement.System[complement.Size, complement.Size] <-
                complement.System[complement.Size, complement.Size] + towardsMean * towardsMean
            for b in 0 .. count - 1 do
                root[a, b] <- sums[a, dense + b] + (if a = b then 1.0 else 0.0)
            match problem.Basis with
            | Some basis when knots > 0 ->
                for row in first .. problem.Rows.Starts[machine + 1] - 1 do
                    for b in 0 .. min 3 (knots - 1 - basis.First[row]) do
                        z[top + a, basis.First[row] + b] <-
                            z[top + a, basis.First[row] + b] + basis.Weights[4 * row + b] * solved[row, dense + a]
            | _ -> ()
        if Cholesky.factor root then Cholesky.solveLower root count z top else root[0, 0] <- nan
        root

    /// For each machine's varying parameters, the step to their prior's mean in its sds, and what a tilt leaves.
    let private pullsOf (problem: FleetProblem) (population: Matrix) (latent: Latent) : float[] * float =
        let priors = problem.Priors
        let count = population.Rows
        let pulls = Array.zeroCreate (problem.Rows.Machines * count)
        let plain = Array.zeroCreate count
        let mutable left = 0.0
        for machine in 0 .. (if count = 0 then -1 else problem.Rows.Machines - 1) do
            for a in 0 .. count - 1 do
                let mutable sum = -Latent.offset priors latent machine a
                for b in 0 .. a - 1 do
                    sum <- sum - population[b, a] * plain[b]
                plain[a] <- sum / population[a, a]
                let mutable tilt = 0.0
                for b in a .. (if problem.Tilt.Length = 0 then -1 else count - 1) do
                    tilt <-
                        tilt + population[a, b] * problem.Tilt[machine * priors.Parameters.Length + priors.Varying[b]]
                pulls[machine * count + a] <- plain[a] + tilt
                left <- left + tilt * (plain[a] + 0.5 * tilt)
        pulls, left

    /// The rows' own part, before the priors of the shared parameters.
    let private ofRows
        (workspace: Workspace)
        (problem: FleetProblem)
        (fields: Fields)
        (linearisation: Linearisation)
        : SchurComplement =
        let priors = problem.Priors
        let knots = fields.Knots
        let priorSd (k: int) =
            let struct (_, sd) = priors.LocalNormals[k] linearisation.Latent.Theta[priors.Free[k]]
            sd
        let sds = Array.init (if linearisation.Held.IsNothing then priors.Free.Length else 0) priorSd
        let population = if linearisation.Held.IsEverything then Matrix(0, 0) else fields.Hypers.Population.Root
        let machinePulls, tilted = pullsOf problem population linearisation.Latent
        let columns = columnsOf workspace problem fields linearisation.Output sds population
        let dense = columns.Columns - population.Rows
        use scratch = new Workspace(true)
        let gram, system =
            scratch.Matrix(columns.Columns, columns.Columns), workspace.Matrix(knots + dense, knots + dense)
        Product.addGram 1.0 columns gram
        let solved, sums = onKnots scratch problem fields columns
        for i in 0 .. knots - 1 do
            Array.Copy(fields.Gram.Data, i * fields.Gram.Stride, system.Data, i * system.Stride, knots)
            for k in 0 .. dense - 1 do
                system[i, knots + k] <- sums[i, k]
                system[knots + k, i] <- sums[i, k]
        for k in 0 .. dense - 1 do
            Array.Copy(gram.Data, k * gram.Stride, system.Data, (knots + k) * system.Stride + knots, dense)
        let complement =
            { Fields = fields
              Linearisation = linearisation
              Sds = sds
              Population = population
              Columns = columns
              System = system
              Roots = [||]
              Coupling = workspace.Matrix(problem.Rows.Machines * population.Rows, system.Rows)
              LogDeterminant = fields.Own.LogDeterminant
              Tilted = tilted }
        if population.Rows = 0 then
            complement
        else
            let roots = Array.init problem.Rows.Machines (eliminateOffsets problem complement solved gram machinePulls)
            Product.addGram -1.0 complement.Coupling system
            { complement with
                Roots = roots
                LogDeterminant =
                    complement.LogDeterminant
                    + Array.sumBy (fun root -> Cholesky.logDeterminant root population.Rows) roots }

    /// What the rows add to minus twice the log evidence, at any value of the hyperparameters.
    let constantOf (problem: FleetProblem) : float =
        float problem.Rows.Count * Gauss.LogTwoPi - 2.0 * problem.Working.Remainder

    /// Adds the rows' part to a fleet's system, and gives their part of its constant.
    let addTo (system: Matrix) (problem: FleetProblem) (hypers: FleetHyperparameters) (around: Linearisation) : float =
        use workspace = new Workspace(true)
        let own = ofRows workspace problem (Fields.create workspace problem hypers) around
        Simd.addScaled 1.0 own.System.Data 0 system.Data 0 (system.Rows * system.Stride)
        own.LogDeterminant + constantOf problem

    let reduce
        (workspace: Workspace)
        (problem: FleetProblem)
        (fields: Fields)
        (linearisation: Linearisation)
        : SchurComplement =
        let priors = problem.Priors
        let own = ofRows workspace problem fields linearisation
        let complement =
            match problem.Totals with
            | Some totals when linearisation.Held.IsNothing ->
                { own with
                    System = workspace.Copy totals.System
                    LogDeterminant = totals.Constant - constantOf problem }
            | _ -> own
        let system = complement.System
        let size = complement.Size
        let mutable tilted = complement.Tilted
        for k in 0 .. complement.Sds.Length - 1 do
            let here = linearisation.Latent.Theta[priors.Free[k]]
            let struct (mean, sd) = priors.LocalNormals[k] here
            let mutable tilt = 0.0
            for at in priors.Free[k] .. priors.Parameters.Length .. problem.Tilt.Length - 1 do
                tilt <- tilt + sd * problem.Tilt[at]
            let pull = (mean - here) / sd + tilt
            let at = complement.FieldSize + k
            tilted <- tilted + tilt * (pull - 0.5 * tilt)
            system[at, size] <- system[at, size] + pull
            system[size, at] <- system[at, size]
            system[size, size] <- system[size, size] + pull * pull
        { complement with Tilted = tilted }

    /// A log evidence whose least `squares` are what is left of a `total`. Where that subtraction has used up the digits,
    /// the result is rounding noise that a search would chase, and counts as minus infinity.
    let ifReliable (squares: float) (total: float) (evidence: float) : float =
        if squares > 1e-13 * total - 1e-9 && Double.IsFinite evidence then evidence else -infinity

    /// Brings in the common field's prior and factors the shared block. `hypers` may differ from those that the
    /// machines were reduced with in that field alone.
    let condition
        (workspace: Workspace)
        (problem: FleetProblem)
        (hypers: FleetHyperparameters)
        (complement: SchurComplement)
        : Conditional =
        let size, factor = complement.Size, workspace.Copy complement.System
        let root = if complement.Fields.Knots > 0 then Fields.commonRoot workspace problem hypers else None
        match root with
        | Some common ->
            common.ApplyTransposed factor
            Matrix.transposeInPlace factor
            common.ApplyTransposed factor
        | None -> ()
        for i in 0 .. size - 1 do
            factor[i, i] <- factor[i, i] + 1.0
        let factored =
            Cholesky.factorLeading factor size
            && (hypers.Common.Length = 0 || root.IsSome || complement.Fields.Inducing.IsSome)
        let mutable squares = factor[size, size]
        for i in 0 .. size - 1 do
            squares <- squares - factor[i, size] * factor[i, size]
        let evidence =
            hypers.Population.LogPrior + complement.Tilted
            - 0.5
              * (squares + complement.LogDeterminant + Cholesky.logDeterminant factor size + constantOf problem)
        { Complement = complement
          Root = root
          Factor = factor
          Squares = squares
          LogEvidence = if factored then ifReliable squares complement.System[size, size] evidence else -infinity }

    let solve
        (workspace: Workspace)
        (problem: FleetProblem)
        (fields: Fields)
        (linearisation: Linearisation)
        : Conditional =
        condition workspace problem fields.Hypers (reduce workspace problem fields linearisation)

    /// How many standard normal numbers `draw` takes: the shared block's, and then the machines'.
    let normalsFor (conditional: Conditional) : int = conditional.Complement.Size + conditional.Complement.Coupling.Rows

    /// The shared block that the first of these standard normal numbers stand for.
    let sharedBlock (conditional: Conditional) (normals: float[]) : float[] =
        let size = conditional.Complement.Size
        Cholesky.upperOf conditional.Factor (Array.init size (fun i -> conditional.Factor[i, size] + normals[i]))

    /// A shared block with the common field's weights turned into its values at the knots.
    let atKnots (conditional: Conditional) (shared: float[]) : float[] =
        match conditional.Root with
        | Some root ->
            let knots = conditional.Complement.Fields.Knots
            Array.append (root.Apply(Array.take knots shared)) (Array.skip knots shared)
        | None -> shared

    /// The common field at the rows, times its scale, from the result of `atKnots`.
    let commonAtRows (problem: FleetProblem) (fields: Fields) (values: float[]) : float[] =
        let result = Array.zeroCreate problem.Rows.Count
        match problem.Basis, fields.Inducing with
        | Some basis, _ when fields.Knots > 0 ->
            for row in 0 .. result.Length - 1 do
                for a in 0 .. min 3 (fields.Knots - 1 - basis.First[row]) do
                    result[row] <- result[row] + basis.Weights[4 * row + a] * values[basis.First[row] + a]
        | _, Some(_, weights) ->
            for k in 0 .. weights.Rows - 1 do
                for row in 0 .. result.Length - 1 do
                    result[row] <- result[row] + weights[k, row] * values[k] * problem.Scales[row]
        | _ -> ()
        result

    /// Machine by machine, -Z_j (shared block, -1), from the result of `atKnots`.
    let machinePulls (complement: SchurComplement) (values: float[]) : float[] =
        let coupling = complement.Coupling
        let weights = ReadOnlySpan values
        let pulls = Array.zeroCreate coupling.Rows
        for i in 0 .. pulls.Length - 1 do
            let row = ReadOnlySpan(coupling.Data, i * coupling.Stride, values.Length)
            pulls[i] <- coupling[i, values.Length] - Numerics.Tensors.TensorPrimitives.Dot(row, weights)
        pulls

    /// The parameters that the machines share, and the means of the others, in a shared block.
    let thetaOf (priors: FleetPriors) (complement: SchurComplement) (shared: float[]) : float[] =
        let theta = Array.copy complement.Linearisation.Latent.Theta
        for k in 0 .. complement.Sds.Length - 1 do
            theta[priors.Free[k]] <- theta[priors.Free[k]] + complement.Sds[k] * shared[complement.FieldSize + k]
        theta

    /// The machines' offsets, from their pulls with any standard normal numbers added.
    let offsetsOf (priors: FleetPriors) (complement: SchurComplement) (pulls: float[]) : float[] =
        let count = complement.Varying
        let from = complement.Linearisation.Latent
        let step = Array.zeroCreate count
        let offsets = Array.zeroCreate pulls.Length
        for machine in 0 .. complement.Roots.Length - 1 do
            let root = complement.Roots[machine]
            for a in count - 1 .. -1 .. 0 do
                let mutable sum = pulls[machine * count + a]
                for b in a + 1 .. count - 1 do
                    sum <- sum - root[a, b] * step[b]
                step[a] <- sum / root[a, a]
            for b in 0 .. count - 1 do
                let mutable sum = Latent.offset priors from machine b
                for a in 0..b do
                    sum <- sum + complement.Population[a, b] * step[a]
                offsets[machine * count + b] <- sum
        if count = 0 then from.Offsets else offsets

    /// The parameters that these standard normal numbers stand for. Zeros give the conditional mean.
    let draw (problem: FleetProblem) (conditional: Conditional) (normals: float[]) : Latent =
        let complement = conditional.Complement
        let shared = atKnots conditional (sharedBlock conditional normals)
        let pulls = Vector.plus (machinePulls complement shared) 1.0 (Array.skip complement.Size normals)
        { Theta = thetaOf problem.Priors complement shared
          Offsets = offsetsOf problem.Priors complement pulls }

    let mean (problem: FleetProblem) (conditional: Conditional) : Latent =
        draw problem conditional (Array.zeroCreate (normalsFor conditional))

    /// The conditional mean of the common field at the rows, times its scale.
    let commonMean (problem: FleetProblem) (conditional: Conditional) : float[] =
        sharedBlock conditional (Array.zeroCreate conditional.Complement.Size)
        |> atKnots conditional
        |> commonAtRows problem conditional.Complement.Fields

    /// What adding a whitened column to the rows' residuals adds to the common field's part of the factor's last
    /// column, and to the machines' pulls.
    let response (problem: FleetProblem) (conditional: Conditional) (whitened: Matrix) : float[] * float[] =
        use workspace = new Workspace(true)
        let complement = conditional.Complement
        let fields = complement.Fields
        let count = complement.Varying
        let columns = complement.Columns
        let _, sums = onKnots workspace problem fields whitened
        Product.update
            { Product.transposedJob 1.0 columns whitened sums with
                FromC = fields.Knots * sums.Stride
                Rows = Fields.rank fields }
        let pulls = Array.zeroCreate complement.Coupling.Rows
        let taken = workspace.Buffer complement.Coupling.Stride
        for machine in 0 .. complement.Roots.Length - 1 do
            let root = complement.Roots[machine]
            for a in 0 .. count - 1 do
                let mutable sum = 0.0
                for row in problem.Rows.Starts[machine] .. problem.Rows.Starts[machine + 1] - 1 do
                    sum <- sum + columns[row, columns.Columns - count + a] * whitened[row, 0]
                for b in 0 .. a - 1 do
                    sum <- sum - root[b, a] * pulls[machine * count + b]
                let at = machine * count + a
                pulls[at] <- sum / root[a, a]
                Simd.addScaled
                    pulls[at]
                    complement.Coupling.Data
                    (at * complement.Coupling.Stride)
                    taken
                    0
                    (Product.padded sums.Rows)
        for k in 0 .. sums.Rows - 1 do
            sums[k, 0] <- sums[k, 0] - taken[k]
        conditional.Root |> Option.iter (fun root -> root.ApplyTransposed sums)
        Cholesky.lowerOf conditional.Factor (Matrix.column sums 0), pulls

    /// r' C^-1 r for any residuals r, where C is the covariance of the fields and the noise. `pinned` must have been
    /// made with the parameters pinned.
    let squares (problem: FleetProblem) (pinned: Conditional) (residuals: float[]) : float =
        use workspace = new Workspace(true)
        let whitened = Fields.whitened workspace problem pinned.Complement.Fields residuals
        (Matrix.columnSquares whitened 0 whitened.Rows)[0]
        - Vector.squares (fst (response problem pinned whitened))
