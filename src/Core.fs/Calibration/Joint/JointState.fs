namespace Calib.Core

/// One of the joint model's two kernels, in scaled units. A power exponential has a power for each input.
[<NoEquality; NoComparison>]
type internal JointKernel = { Kernel: Kernel; Lengths: float[]; Powers: float[] }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal JointKernel =
    let isPowered (kernel: Kernel) : bool = kernel.Shape.IsPowerExponential || kernel.Shape.IsFreePower

    /// The length that the vignette's theta stands for, in exp(-theta d^power).
    let lengthOfTheta (theta: float) (power: float) : float = theta ** (-1.0 / power)

    let correlator (own: JointKernel) (known: LogGaps) (points: float[][]) : Correlator =
        let powers = if isPowered own.Kernel then own.Powers else [||]
        Correlator(own.Kernel.Shape, own.Kernel.Separable, own.Lengths, powers, points, known)

    /// Fills the first rows of `target` with correlations: in full, or with `upper` from about the diagonal on.
    let fill (rows: Correlator) (upper: bool) (left: float[][]) (count: int) (target: Matrix) : unit =
        for i in 0 .. left[0].Length - 1 do
            rows.Row(left, i, (if upper then i &&& ~~~7 else 0), count, target.Data, i * target.Stride)

    /// Adds `factor` times the correlations to the first rows and columns of `target`.
    let add (factor: float) (correlations: Matrix) (target: Matrix) : unit =
        let width = Product.padded correlations.Columns
        for i in 0 .. correlations.Rows - 1 do
            Simd.addScaled factor correlations.Data (i * correlations.Stride) target.Data (i * target.Stride) width

    /// As `add`, in place of what was there. With `upper`, only from about the diagonal on.
    let set (factor: float) (upper: bool) (correlations: Matrix) (target: Matrix) : unit =
        let scale = Simd.splat factor
        for i in 0 .. correlations.Rows - 1 do
            let first = if upper then i &&& ~~~7 else 0
            let from = i * correlations.Stride + first
            let into = i * target.Stride + first
            Simd.across (Product.padded correlations.Columns - first) (fun j ->
                Simd.store target.Data (into + j) (scale * Simd.load correlations.Data (from + j)))

    /// Adds `factor` times the correlations between two sets of points.
    let addBetween
        (own: JointKernel)
        (factor: float)
        (known: LogGaps)
        (left: float[][])
        (right: float[][])
        (target: Matrix)
        : unit =
        if left.Length > 0 && factor > 0.0 then
            use workspace = new Workspace(true)
            let correlations = workspace.Matrix(left[0].Length, right[0].Length)
            fill (correlator own known right) false left correlations.Columns correlations
            add factor correlations target

/// One value of everything that the joint model infers, in scaled units. The same shape holds a gradient, which for
/// lengths and powers is by their logarithms.
[<NoEquality; NoComparison>]
type internal JointState =
    {
        Parameters: float[]
        /// Over the inputs, then the parameters.
        Simulator: JointKernel
        Discrepancy: JointKernel
        SimulatorVariance: float
        DiscrepancyVariance: float
        NoiseVariance: float
        Mean: float
        /// Of the runs about the simulator's process.
        RunVariance: float
    }

    /// Where the simulator is called for `count` values of its inputs.
    member this.At(count: int, inputs: float[][]) : float[][] =
        Array.append inputs (Array.map (Array.create count) this.Parameters)
