namespace Calib.Core

/// A field of low rank: at each point a column of weights on standard normal numbers, and the variance left over.
type internal LowRank = Workspace -> float[][] -> Matrix * float[]

/// The machines' own fields and noise, factored at one value of the hyperparameters. Unless the common field sits
/// on inducing points, none of this depends on its hyperparameters.
[<NoEquality; NoComparison>]
type internal Fields =
    {
        Hypers: FleetHyperparameters
        Own: IOwnField
        /// Each working row's noise variance, with `Missed`.
        Noise: float[]
        /// The variance of the common field that inducing points miss at each row. Empty without them.
        Missed: float[]
        /// The knots in the shared block; 0 where it has none.
        Knots: int
        /// The sum of A_j' K_j^-1 A_j.
        Gram: Matrix
        /// The common field where it sits on inducing points, and its weights at the rows.
        Inducing: (LowRank * Matrix) option
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Fields =
    let private nothing = Matrix(0, 0)

    let private markovAlong (axis: int) (field: FieldParameters) : Markov =
        Markov.create field.Kernel field.Sd field.Lengths[axis]

    /// A field for each response at sorted distinct points, a row after another along `axis` if there is one. None where
    /// there is no such field, or its covariance has no factor.
    let root
        (workspace: Workspace)
        (problem: FleetProblem)
        (axis: int option)
        (fields: FieldParameters[])
        (points: float[][])
        : FieldRoot option =
        match axis with
        | Some k when fields.Length > 0 && fields |> Array.forall (fun field -> field.Sd > 0.0) ->
            ByResponse.root fields.Length points (fun response own ->
                Some(FieldRoot.markov (markovAlong k fields[response]) own[k]))
        | _ ->
            FleetProblem.covariance problem fields
            |> Option.bind (fun whole -> FieldRoot.dense workspace whole points)

    /// The common field at its knots.
    let commonRoot (workspace: Workspace) (problem: FleetProblem) (hypers: FleetHyperparameters) : FieldRoot option =
        root workspace problem (if problem.CommonIsMarkov then Some 0 else None) hypers.Common problem.Knots

    /// Each response's own field as a Markov process, with the input along which it runs. None where it is not one.
    let ownChains (problem: FleetProblem) (hypers: FleetHyperparameters) : (Markov[] * float[]) option =
        if hypers.Own.Length = 0 then
            Some(Array.create hypers.Noise.Length { Smooth = false; Rate = 0.0; Variance = 0.0 }, [||])
        else
            problem.OwnAxis
            |> Option.map (fun axis ->
                Array.map (markovAlong axis) hypers.Own, problem.Rows.DiscrepancyInputs[problem.Leading + axis])

    let create (workspace: Workspace) (problem: FleetProblem) (hypers: FleetHyperparameters) : Fields =
        let rows = problem.Rows
        let noise = workspace.Buffer rows.Count
        FleetProblem.noiseVariances problem hypers.Noise noise
        // What inducing points miss counts as further noise (Snelson and Ghahramani 2006).
        let inducing, missed =
            match (if problem.Basis.IsNone then commonRoot workspace problem hypers else None) with
            | Some root ->
                let weights, left = root.At workspace rows.DiscrepancyInputs
                Some(root.At, weights), Array.map2 (fun variance scale -> variance * scale * scale) left problem.Scales
            | None -> None, [||]
        missed |> Array.iteri (fun row variance -> noise[row] <- noise[row] + variance)
        let own: IOwnField =
            match ownChains problem hypers with
            | Some(chains, along) -> BandedOwnField(workspace, chains, along, rows, problem.Scales, noise)
            | None ->
                DenseOwnField(
                    workspace,
                    (FleetProblem.covariance problem hypers.Own).Value,
                    rows,
                    problem.Scales,
                    noise
                )
        let fields =
            { Hypers = hypers
              Own = own
              Noise = noise
              Missed = missed
              Knots = 0
              Gram = nothing
              Inducing = inducing }
        match problem.Basis with
        | Some basis when hypers.Common.Length > 0 ->
            let gram = workspace.Matrix(basis.Knots + 3, basis.Knots + 11)
            own.Gram(basis, gram)
            { fields with Knots = basis.Knots; Gram = gram }
        | _ -> fields

    let rank (fields: Fields) : int =
        match fields.Inducing with
        | Some(_, weights) -> weights.Rows
        | None -> 0

    /// A column of the rows, with each machine's part L_j^-1 times itself.
    let whitened (workspace: Workspace) (problem: FleetProblem) (fields: Fields) (values: float[]) : Matrix =
        let column = workspace.Matrix(problem.Rows.Count, 1)
        for row in 0 .. column.Rows - 1 do
            column[row, 0] <- values[row]
        for machine in 0 .. problem.Rows.Machines - 1 do
            fields.Own.Whiten(machine, column, problem.Rows.Starts[machine])
        column
