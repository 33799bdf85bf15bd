namespace Calib.Core

/// A field of low rank: at each point a column of weights on standard normal numbers, and the variance left over.
type internal LowRank = Workspace -> float[][] -> Matrix * float[]

/// The machines' own fields and noise, factored at one value of the hyperparameters. Unless the common field sits
/// on inducing points, none of this depends on its hyperparameters.
[<NoEquality; NoComparison>]
type internal Fields =
    {
        Hypers: Hypers
        Own: IOwnField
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

    /// The common field at its knots. None where there is no such field, or its covariance has no factor.
    let commonRoot (workspace: Workspace) (setup: FleetProblem) (hypers: Hypers) : FieldRoot option =
        hypers.Common
        |> Option.bind (fun field ->
            if FleetProblem.isMarkov setup.Priors.Model field.Kernel then
                Some(FieldRoot.markov (Markov.create field.Kernel field.Sd field.Lengths[0]) setup.Knots[0])
            else
                FieldRoot.dense workspace (FleetProblem.covariance setup field) setup.Knots)

    let create (workspace: Workspace) (setup: FleetProblem) (hypers: Hypers) : Fields =
        let rows = setup.Rows
        let noise = workspace.Buffer rows.Count
        System.Array.Fill(noise, hypers.NoiseVariance, 0, rows.Count)
        // What inducing points miss counts as further noise (Snelson and Ghahramani 2006).
        let inducing =
            (if setup.Basis.IsNone then commonRoot workspace setup hypers else None)
            |> Option.map (fun root ->
                let weights, missed = root.At workspace rows.Places
                for row in 0 .. rows.Count - 1 do
                    noise[row] <- noise[row] + missed[row] * setup.Scales[row] * setup.Scales[row]
                root.At, weights)
        let own: IOwnField =
            match hypers.Own with
            | None ->
                BandedOwnField(workspace, { Smooth = false; Rate = 0.0; Variance = 0.0 }, rows, setup.Scales, noise)
            | Some field when FleetProblem.isMarkov setup.Priors.Model field.Kernel ->
                BandedOwnField(
                    workspace,
                    Markov.create field.Kernel field.Sd field.Lengths[0],
                    rows,
                    setup.Scales,
                    noise
                )
            | Some field -> DenseOwnField(workspace, FleetProblem.covariance setup field, rows, setup.Scales, noise)
        match setup.Basis with
        | Some basis when hypers.Common.IsSome ->
            let gram = workspace.Matrix(basis.Knots + 3, basis.Knots + 3)
            own.Gram(basis, gram)
            { Hypers = hypers; Own = own; Knots = basis.Knots; Gram = gram; Inducing = None }
        | _ -> { Hypers = hypers; Own = own; Knots = 0; Gram = nothing; Inducing = inducing }

    let rank (fields: Fields) : int =
        match fields.Inducing with
        | Some(_, weights) -> weights.Rows
        | None -> 0
