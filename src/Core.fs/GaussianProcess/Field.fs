namespace Calib.Core

open System

/// A field's hyperparameters, in the user's units.
[<NoEquality; NoComparison>]
type internal Field =
    {
        Kernel: Kernel
        Sd: float
        /// Infinite for an input that the field does not depend on.
        Lengths: float[]
        /// The sd of the nugget.
        Noise: float
        /// Added to the diagonal of the correlation matrix, so that it can be factored.
        Jitter: float
    }

/// The axes of a field's gradients and covariances, each the logarithm of one of its hyperparameters. A saved emulator
/// holds a covariance in this order.
[<RequireQualifiedAccess>]
module internal Axis =
    [<Literal>]
    let Sd = 0

    [<Literal>]
    let Noise = 1

    let length (column: int) : int = 2 + column

    let power (field: Field) : int = length field.Lengths.Length

    let count (field: Field) : int = power field + 1

    /// Adds the slopes that a correlator has summed to a gradient that starts at `offset`.
    let addSlopes (rows: Correlator) (gradient: float[]) (offset: int) : unit =
        let columns = rows.ByLength.Length
        for k in 0 .. columns - 1 do
            gradient[offset + length k] <- gradient[offset + length k] + rows.ByLength[k]
            gradient[offset + length columns] <- gradient[offset + length columns] + rows.ByPower[k]

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Field =
    /// A matrix that needs more jitter than this is singular for another reason than rounding.
    [<Literal>]
    let private MostJitter = 1e-5

    /// The rows of correlations that a thread fills at once.
    [<Literal>]
    let private Band = 192

    /// The hyperparameter on each axis.
    let values (field: Field) : float[] =
        let power =
            match field.Kernel.Shape with
            | KernelShape.PowerExponential power -> power
            | _ -> 1.0
        Array.concat [ [| field.Sd; field.Noise |]; field.Lengths; [| power |] ]

    let scaled (factor: float) (field: Field) : Field =
        { field with Sd = factor * field.Sd; Noise = factor * field.Noise }

    /// About ten times what rounding does to the eigenvalues of a correlation matrix of this size.
    let leastJitter (size: int) : float = 1e-15 * float (size + 30)

    /// The noise variance at a site, as a share of the field's variance.
    let nugget (field: Field) (sites: Sites) (site: int) : float =
        (sites.Known[site] + sites.Shares[site] * field.Noise * field.Noise) / (field.Sd * field.Sd)

    let correlator (field: Field) (points: float[][]) : Correlator = Kernel.correlator field.Kernel field.Lengths points

    /// The factor of C = correlations + nuggets + jitter, with the jitter that it took: the field's, or ten times more
    /// until it is enough.
    let factorOn
        (execution: Execution)
        (workspace: Workspace)
        (field: Field)
        (points: float[][])
        (nugget: int -> float)
        : (Matrix * float) option =
        let size = points[0].Length
        let matrix = workspace.Matrix(size, size)
        let fill (jitter: float) (band: int) =
            let rows = correlator field points
            for i in band * Band .. min size ((band + 1) * Band) - 1 do
                rows.Row(points, i, i &&& ~~~7, size, matrix.Data, i * matrix.Stride)
                matrix[i, i] <- 1.0 + nugget i + jitter
        let rec tryWith (jitter: float) =
            Execution.init execution ((size + Band - 1) / Band) (fill jitter) |> ignore
            if Cholesky.factorOn execution matrix then
                Some(matrix, jitter)
            elif jitter > MostJitter then
                None
            else
                Array.Clear(matrix.Data, 0, size * matrix.Stride)
                tryWith (max (leastJitter size) (10.0 * jitter))
        tryWith field.Jitter

    let factor
        (workspace: Workspace)
        (field: Field)
        (points: float[][])
        (nugget: int -> float)
        : (Matrix * float) option =
        factorOn Execution.alone workspace field points nugget
