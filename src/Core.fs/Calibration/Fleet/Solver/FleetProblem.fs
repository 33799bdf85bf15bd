namespace Calib.Core

/// One of the forms of a model that are weighed by their evidence.
[<NoEquality; NoComparison>]
type internal Variant =
    { Kernel: Kernel
      Relative: bool }

    /// Tells variants apart. Kernels themselves cannot, since one whose power is inferred holds a NaN.
    member this.Key: string = string this.Kernel + string this.Kernel.Separable + string this.Relative

/// A model laid over rows of data: all that stays the same from one value of the hyperparameters to the next.
[<NoEquality; NoComparison>]
type internal FleetProblem =
    {
        Priors: FleetPriors
        Variant: Variant
        Rows: Rows
        /// The discrepancy's scale s(x) at a number of points, from the simulator's inputs there.
        ScaleAt: int -> float[][] -> float[]
        Scales: float[]
        /// Where the common field is held: a mesh, the distinct inputs, or inducing points. Empty without that field.
        Knots: float[][]
        /// From the knots to the rows, times the scale. None for inducing points.
        Basis: Basis option
        /// Makes a covariance orthogonal to the simulator's gradient, or leaves it.
        Constrain: Covariance -> Covariance
        NoiseFloor: float
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FleetProblem =
    /// A dense factor of one machine's rows takes 8 n^2 bytes and n^3 / 3 operations at every evaluation.
    [<Literal>]
    let MostDenseRows = 3000

    /// Whether the fields can be taken one row after another.
    let isMarkov (model: FleetModel) (kernel: Kernel) : bool =
        (FleetModel.places model).Length = 1
        && Markov.supports kernel
        && model.Knots.Length = 0
        && not model.Orthogonal

    let private orthogonality (priors: FleetPriors) (scales: float[]) (rows: Rows) : Covariance -> Covariance =
        let chosen =
            if ((fst (Points.distinct rows.Places))[0]).Length <= 200 then
                Array.init rows.Count id
            else
                Indices.pick (Indices.spaced rows.Count 200) (Points.order rows.Places rows.Count)
        let nodes, places = Points.distinct (Points.pick chosen rows.Places)
        let columns, output =
            Array.distinct (Array.append (FleetPriors.calibrated priors) priors.Varying),
            Matrix(chosen.Length, 1 + priors.Parameters.Length)
        priors.Model.Simulator.Evaluate(
            Evaluation.create (Points.pick chosen rows.Inputs) 0 chosen.Length priors.Preliminary output
        )
        let weights = Matrix(nodes[0].Length, columns.Length)
        for i in 0 .. chosen.Length - 1 do
            for k in 0 .. columns.Length - 1 do
                weights[places[i], k] <- weights[places[i], k] + scales[chosen[i]] * output[i, 1 + columns[k]]
        if columns.Length = 0 then id else Covariance.orthogonalTo nodes weights

    /// A setup over all the rows, before any knots are placed.
    let create (priors: FleetPriors) (variant: Variant) (rows: Rows) : FleetProblem =
        let model = priors.Model
        let sizes = Array.init rows.Machines (rows.SizeOf >> float)
        if
            rows.Places.Length > 0
            && not (isMarkov model variant.Kernel)
            && (Array.max sizes > float MostDenseRows || Vector.squares sizes > 1e8)
        then
            refuse (
                "With this discrepancy a machine may have at most "
                + string MostDenseRows
                + " rows, and the squares of all machines' counts may sum to 100 million. For more, use one input with the exponential or matern32 kernel, without [[knots]] or [[orthogonal]], or average the rows."
            )
        let simulated = Simulator.values model.Simulator priors.Preliminary
        let size = if variant.Relative then Statistics.rms (simulated rows.Count rows.Inputs) else 1.0
        let scaleAt (count: int) (inputs: float[][]) =
            if variant.Relative && size > 0.0 then
                Vector.scaled (1.0 / size) (simulated count inputs)
            else
                Array.create count 1.0
        let scales = scaleAt rows.Count rows.Inputs
        { Priors = priors
          Variant = variant
          Rows = rows
          ScaleAt = scaleAt
          Scales = scales
          Knots = [||]
          Basis = None
          Constrain =
            if model.Orthogonal && rows.Places.Length > 0 then
                orthogonality priors scales rows
            else
                id
          NoiseFloor = 1e-15 * Statistics.variance rows.Response }

    /// The same model over some of the rows, without knots.
    let over (rows: Rows) (setup: FleetProblem) : FleetProblem =
        { setup with
            Rows = rows
            Scales = setup.ScaleAt rows.Count rows.Inputs
            Knots = [||]
            Basis = None }

    let interpolationOrder (setup: FleetProblem) : int =
        if setup.Priors.Model.Knots.Length = 0 && Kernel.isDifferentiable setup.Variant.Kernel then
            4
        else
            2

    let withKnots (knots: float[][]) (setup: FleetProblem) : FleetProblem =
        let basis =
            match knots with
            | [||] -> None
            | [| mesh |] -> Some(Mesh.interpolation (interpolationOrder setup) mesh setup.Rows.Places[0])
            | _ ->
                let distinct, places = Points.distinct setup.Rows.Places
                if distinct[0].Length = knots[0].Length then
                    Some(Mesh.selection knots[0].Length places)
                else
                    None
        let scaled (plain: Basis) =
            { plain with
                Weights = plain.Weights |> Array.mapi (fun i weight -> weight * setup.Scales[i / 4]) }
        { setup with Knots = knots; Basis = Option.map scaled basis }

    let hypers (setup: FleetProblem) (point: float[]) : Hypers =
        FleetPriors.hypers setup.Priors setup.Variant.Kernel setup.NoiseFloor point

    let covariance (setup: FleetProblem) (field: FieldParameters) : Covariance =
        let mesh = setup.Priors.Model.Knots
        setup.Constrain(
            if mesh.Length > 0 then
                Spde.covariance mesh field.Sd field.Lengths[0]
            else
                Covariance.stationary field.Kernel field.Sd field.Lengths
        )

    /// A rough count of nanoseconds for one evaluation. It sets budgets, which must not depend on a clock.
    let cost (setup: FleetProblem) : float =
        let rows, knots = float setup.Rows.Count, (if setup.Knots.Length = 0 then 0.0 else float setup.Knots[0].Length)
        let markov = setup.Rows.Places.Length = 0 || isMarkov setup.Priors.Model setup.Variant.Kernel
        let own =
            if markov then
                0.0
            else
                Array.sum (
                    Array.init setup.Rows.Machines (fun j ->
                        let n = float (setup.Rows.SizeOf j) in 1500.0 + n * n * (8.0 + 0.02 * n))
                )
        let inducing = if setup.Basis.IsNone then 0.06 * rows * knots * knots else 0.0
        3000.0
        + rows * (if knots > 0.0 then 200.0 else 70.0)
        + own
        + inducing
        + knots * knots * (2.0 + knots * (if markov then 0.01 else 0.06))
