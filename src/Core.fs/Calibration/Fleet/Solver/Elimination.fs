namespace Calib.Core

open System

/// A linearised fleet with every machine integrated out, which leaves the shared block: the common field at its
/// knots, the inducing weights, and the steps in the free parameters, each in units of its prior sd.
[<NoEquality; NoComparison>]
type internal SchurComplement =
    {
        Fields: Fields
        Linearisation: Linearisation
        /// The prior sd of each free parameter. Empty where the parameters are pinned.
        Sds: float[]
        /// The spread of each varying parameter. Empty where the parameters are pinned.
        Spreads: float[]
        /// L_j^-1 times the rows' columns: inducing weights, parameters, residual, varying parameters.
        Columns: Matrix
        /// The shared block's precision from the data, bordered by its right-hand side and the sum of squares.
        System: Matrix
        /// A machine's step in its offsets, in units of the spreads, is R_j^-1 (noise - Z_j (shared block, -1)).
        /// These are the factors R_j, and all the Z_j one under another.
        Roots: Matrix[]
        Coupling: Matrix
        LogDeterminant: float
    }

    /// The number of unknowns in the shared block.
    member this.Size: int = this.System.Rows - 1

/// The Gaussian posterior of everything but the hyperparameters.
[<NoEquality; NoComparison>]
type internal Conditional =
    {
        Reduced: SchurComplement
        Root: FieldRoot option
        /// The factor U of the whitened shared block's precision. Its last column is U^-T times the right-hand side.
        Factor: Matrix
        /// The least sum of squares, of the residuals and of every unknown against its prior.
        Squares: float
        /// Minus infinity where a factor failed.
        LogEvidence: float
    }

/// Machines are independent given the shared block, so they are eliminated one by one, at a cost linear in their number.
[<RequireQualifiedAccess>]
module internal Elimination =
    let private columnsOf
        (workspace: Workspace)
        (setup: FleetProblem)
        (fields: Fields)
        (output: Matrix)
        (sds: float[])
        (spreads: float[])
        : Matrix =
        let rank, priors = Fields.rank fields, setup.Priors
        let residual = rank + sds.Length
        let columns = workspace.Matrix(setup.Rows.Count, residual + 1 + spreads.Length)
        for row in 0 .. columns.Rows - 1 do
            for k in 0 .. sds.Length - 1 do
                columns[row, rank + k] <- output[row, 1 + priors.Free[k]] * sds[k]
            columns[row, residual] <- setup.Rows.Response[row] - output[row, 0]
            for a in 0 .. spreads.Length - 1 do
                columns[row, residual + 1 + a] <- output[row, 1 + priors.Varying[a]] * spreads[a]
        match fields.Inducing with
        | Some(_, weights) ->
            for k in 0 .. rank - 1 do
                for row in 0 .. columns.Rows - 1 do
                    columns[row, k] <- weights[k, row] * setup.Scales[row]
        | None -> ()
        for machine in 0 .. setup.Rows.Machines - 1 do
            fields.Own.Whiten(machine, columns, setup.Rows.Starts[machine])
        columns

    /// K^-1 times the columns, from L^-1 times them, and then A' times that.
    let private onKnots
        (workspace: Workspace)
        (setup: FleetProblem)
        (fields: Fields)
        (whitened: Matrix)
        : Matrix * Matrix =
        match setup.Basis with
        | Some basis when fields.Knots > 0 ->
            let solved, sums =
                workspace.Copy whitened, workspace.Matrix(fields.Knots + Fields.rank fields, whitened.Columns)
            for machine in 0 .. setup.Rows.Machines - 1 do
                fields.Own.Unwhiten(machine, solved, setup.Rows.Starts[machine])
            Mesh.addTransposed basis 0 solved.Rows 1.0 solved 0 sums
            solved, sums
        | _ -> whitened, workspace.Matrix(Fields.rank fields, whitened.Columns)

    /// Integrates out one machine's offsets (Woodbury's identity): fills its Z_j, and gives R_j.
    let private eliminateOffsets
        (setup: FleetProblem)
        (reduced: SchurComplement)
        (solved: Matrix)
        (sums: Matrix)
        (machine: int)
        : Matrix =
        let count, knots, columns, z = reduced.Spreads.Length, reduced.Fields.Knots, reduced.Columns, reduced.Coupling
        let first, dense, top = setup.Rows.Starts[machine], columns.Columns - count, machine * count
        Array.Clear(sums.Data, 0, count * sums.Stride)
        Product.update
            { Product.transposedJob 1.0 columns columns sums with
                FromA = first * columns.Stride + dense
                FromB = first * columns.Stride
                Rows = count
                Depth = setup.Rows.SizeOf machine }
        let root = Matrix(count, count)
        for a in 0 .. count - 1 do
            let towardsMean = -Latent.offset setup.Priors reduced.Linearisation.Latent machine a / reduced.Spreads[a]
            for k in 0 .. dense - 1 do
                z[top + a, knots + k] <- sums[a, k]
            z[top + a, reduced.Size] <- z[top + a, reduced.Size] + towardsMean
            reduced.System[reduced.Size, reduced.Size] <-
                reduced.System[reduced.Size, reduced.Size] + towardsMean * towardsMean
            for b in 0 .. count - 1 do
                root[a, b] <- sums[a, dense + b] + (if a = b then 1.0 else 0.0)
            match setup.Basis with
            | Some basis when knots > 0 ->
                for row in first .. setup.Rows.Starts[machine + 1] - 1 do
                    for b in 0 .. min 3 (knots - 1 - basis.First[row]) do
                        z[top + a, basis.First[row] + b] <-
                            z[top + a, basis.First[row] + b] + basis.Weights[4 * row + b] * solved[row, dense + a]
            | _ -> ()
        if Cholesky.factor root then Cholesky.solveLower root count z top else root[0, 0] <- nan
        root

    let reduce
        (workspace: Workspace)
        (setup: FleetProblem)
        (fields: Fields)
        (linearisation: Linearisation)
        : SchurComplement =
        let priors, knots, pinned = setup.Priors, fields.Knots, Linearisation.isPinned linearisation
        let sds, pulls =
            Array.zeroCreate (if pinned then 0 else priors.Free.Length), Array.zeroCreate priors.Free.Length
        for k in 0 .. sds.Length - 1 do
            let here = linearisation.Latent.Theta[priors.Free[k]]
            let struct (mean, sd) = priors.LocalNormals[k] here
            sds[k] <- sd
            pulls[k] <- (mean - here) / sd
        let spreads = if pinned then [||] else fields.Hypers.Spreads
        let columns = columnsOf workspace setup fields linearisation.Output sds spreads
        let dense = columns.Columns - spreads.Length
        use scratch = new Workspace(true)
        let gram, system =
            scratch.Matrix(columns.Columns, columns.Columns), workspace.Matrix(knots + dense, knots + dense)
        Product.addGram 1.0 columns gram
        let solved, sums = onKnots scratch setup fields columns
        for i in 0 .. knots - 1 do
            Array.Copy(fields.Gram.Data, i * fields.Gram.Stride, system.Data, i * system.Stride, knots)
            for k in 0 .. dense - 1 do
                system[i, knots + k] <- sums[i, k]
                system[knots + k, i] <- sums[i, k]
        for k in 0 .. dense - 1 do
            Array.Copy(gram.Data, k * gram.Stride, system.Data, (knots + k) * system.Stride + knots, dense)
        let size = system.Rows - 1
        for k in 0 .. sds.Length - 1 do
            let at = size - sds.Length + k
            system[at, size] <- system[at, size] + pulls[k]
            system[size, at] <- system[at, size]
            system[size, size] <- system[size, size] + pulls[k] * pulls[k]
        let reduced =
            { Fields = fields
              Linearisation = linearisation
              Sds = sds
              Spreads = spreads
              Columns = columns
              System = system
              Roots = [||]
              Coupling = workspace.Matrix(setup.Rows.Machines * spreads.Length, system.Rows)
              LogDeterminant = fields.Own.LogDeterminant }
        if spreads.Length = 0 then
            reduced
        else
            let roots = Array.init setup.Rows.Machines (eliminateOffsets setup reduced solved gram)
            Product.addGram -1.0 reduced.Coupling system
            { reduced with
                Roots = roots
                LogDeterminant =
                    reduced.LogDeterminant + Array.sumBy (fun root -> Cholesky.logDeterminant root spreads.Length) roots }

    /// Brings in the common field's prior and factors the shared block. `hypers` may differ from those that the
    /// machines were reduced with in that field alone.
    let condition
        (workspace: Workspace)
        (setup: FleetProblem)
        (hypers: Hypers)
        (reduced: SchurComplement)
        : Conditional =
        let size, factor = reduced.Size, workspace.Copy reduced.System
        let root = if reduced.Fields.Knots > 0 then Fields.commonRoot workspace setup hypers else None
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
            && (hypers.Common.IsNone || root.IsSome || reduced.Fields.Inducing.IsSome)
        let mutable squares = factor[size, size]
        for i in 0 .. size - 1 do
            squares <- squares - factor[i, size] * factor[i, size]
        let evidence =
            -0.5
            * (squares
               + reduced.LogDeterminant
               + Cholesky.logDeterminant factor size
               + float setup.Rows.Count * Gauss.LogTwoPi)
        // Where the subtraction has used up the digits, the result is rounding noise that a search would chase.
        let reliable = squares > 1e-13 * reduced.System[size, size] - 1e-9
        { Reduced = reduced
          Root = root
          Factor = factor
          Squares = squares
          LogEvidence = if factored && reliable && Double.IsFinite evidence then evidence else -infinity }

    let solve
        (workspace: Workspace)
        (setup: FleetProblem)
        (fields: Fields)
        (linearisation: Linearisation)
        : Conditional =
        condition workspace setup fields.Hypers (reduce workspace setup fields linearisation)

    /// How many standard normal numbers `draw` takes: the shared block's, and then the machines'.
    let normalsFor (conditional: Conditional) : int = conditional.Reduced.Size + conditional.Reduced.Coupling.Rows

    /// The shared block that the first of these standard normal numbers stand for.
    let sharedBlock (conditional: Conditional) (normals: float[]) : float[] =
        let size = conditional.Reduced.Size
        Cholesky.upperOf conditional.Factor (Array.init size (fun i -> conditional.Factor[i, size] + normals[i]))

    /// The parameters that these standard normal numbers stand for. Zeros give the conditional mean.
    let draw (setup: FleetProblem) (conditional: Conditional) (normals: float[]) : Latent =
        let reduced, priors = conditional.Reduced, setup.Priors
        let size, count, from = reduced.Size, reduced.Spreads.Length, reduced.Linearisation.Latent
        let shared = sharedBlock conditional normals
        let theta = Array.copy from.Theta
        for k in 0 .. reduced.Sds.Length - 1 do
            theta[priors.Free[k]] <- theta[priors.Free[k]] + reduced.Sds[k] * shared[size - reduced.Sds.Length + k]
        let offsets = Array.zeroCreate reduced.Coupling.Rows
        if count > 0 then
            conditional.Root
            |> Option.iter (fun root -> (root.Apply(Array.take reduced.Fields.Knots shared)).CopyTo(shared, 0))
            let pulled = Matrix.times reduced.Coupling (Array.append shared [| -1.0 |])
            for machine in 0 .. reduced.Roots.Length - 1 do
                let step =
                    Cholesky.upperOf
                        reduced.Roots[machine]
                        (Array.init count (fun a -> normals[size + machine * count + a] - pulled[machine * count + a]))
                for a in 0 .. count - 1 do
                    offsets[machine * count + a] <- Latent.offset priors from machine a + reduced.Spreads[a] * step[a]
        { Theta = theta; Offsets = offsets }

    let mean (setup: FleetProblem) (conditional: Conditional) : Latent =
        draw setup conditional (Array.zeroCreate (normalsFor conditional))

    /// r' C^-1 r for any residuals r, where C is the covariance of the fields and the noise. `pinned` must have been
    /// made with the parameters pinned.
    let squares (setup: FleetProblem) (pinned: Conditional) (residuals: float[]) : float =
        use workspace = new Workspace(true)
        let fields, whitened = pinned.Reduced.Fields, workspace.Matrix(residuals.Length, 1)
        for row in 0 .. residuals.Length - 1 do
            whitened[row, 0] <- residuals[row]
        for machine in 0 .. setup.Rows.Machines - 1 do
            fields.Own.Whiten(machine, whitened, setup.Rows.Starts[machine])
        let _, sums = onKnots workspace setup fields whitened
        Product.update
            { Product.transposedJob 1.0 pinned.Reduced.Columns whitened sums with
                FromC = fields.Knots * sums.Stride
                Rows = Fields.rank fields }
        pinned.Root |> Option.iter (fun root -> root.ApplyTransposed sums)
        Cholesky.solveLower pinned.Factor sums.Rows sums 0
        (Matrix.columnSquares whitened 0 whitened.Rows)[0] - (Matrix.columnSquares sums 0 sums.Rows)[0]

    /// The conditional that `squares` needs.
    let pin (workspace: Workspace) (setup: FleetProblem) (fields: Fields) (linearisation: Linearisation) : Conditional =
        let values = workspace.Matrix(setup.Rows.Count, 1)
        for row in 0 .. values.Rows - 1 do
            values[row, 0] <- linearisation.Output[row, 0]
        solve workspace setup fields { linearisation with Output = values }
