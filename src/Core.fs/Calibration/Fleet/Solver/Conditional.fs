namespace Calib.Core

/// A linearised fleet with every machine integrated out, which leaves the shared block: the common field at its
/// knots, the inducing weights, and the steps in the free parameters, each in units of its prior sd.
[<NoEquality; NoComparison>]
type internal SchurComplement =
    {
        Fields: Fields
        Linearisation: Linearisation
        /// The prior sd of each free parameter. Empty where the parameters are pinned.
        Sds: float[]
        /// The factor U of the varying parameters' covariance. Empty where they are pinned.
        Population: Matrix
        /// L_j^-1 times the rows' columns: inducing weights, parameters, residual, varying parameters.
        Columns: Matrix
        /// The shared block's precision from the data, bordered by its right-hand side and the sum of squares.
        System: Matrix
        /// A machine's step in its offsets, divided by U', is R_j^-1 (noise - Z_j (shared block, -1)).
        /// These are the factors R_j, and all the Z_j one under another.
        Roots: Matrix[]
        Coupling: Matrix
        LogDeterminant: float
        /// A tilt moves the priors' means, and leaves this constant in the log density.
        Tilted: float
    }

    /// The number of unknowns in the shared block.
    member this.Size: int = this.System.Rows - 1

    /// How many of them, from the first, are the common field's.
    member this.FieldSize: int = this.Size - this.Sds.Length

    member this.Varying: int = this.Population.Rows

/// The Gaussian posterior of everything but the hyperparameters.
[<NoEquality; NoComparison>]
type internal Conditional =
    {
        Complement: SchurComplement
        Root: FieldRoot option
        /// The factor U of the whitened shared block's precision. Its last column is U^-T times the right-hand side.
        Factor: Matrix
        /// The least sum of squares, of the residuals and of every unknown against its prior.
        Squares: float
        /// Minus infinity where a factor failed.
        LogEvidence: float
    }
