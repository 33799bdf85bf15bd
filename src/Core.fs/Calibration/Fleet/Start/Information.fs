namespace Calib.Core

/// How well the data determine the free parameters at a spot, to first order. Indices are the parameters'.
[<NoEquality; NoComparison>]
type internal Information =
    {
        /// The root of each one's information with the others held still; 0 where it has no effect.
        Effects: float[]
        /// The inverse of the information, once that is scaled to a diagonal of ones.
        Inflations: Matrix
        /// The rise in log likelihood that one more whole step promises.
        Promise: float
    }

    /// Infinite for a parameter that has no effect.
    member this.Sd(k: int) : float = sqrt this.Inflations[k, k] / this.Effects[k]

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Information =
    /// A step has no derivative, so its effect is measured by moving it this share of the inputs' span.
    [<Literal>]
    let private StepShare = 0.1

    /// An inflation reaches the inverse of this where the data cannot separate parameters.
    [<Literal>]
    let private Jitter = 1e-12

    let private stepEffect (landscape: Landscape) (spot: Spot) (k: int) : float =
        let value = spot.Parameters[k]
        let size =
            landscape.Rows.Inputs
            |> Array.tryFind (fun input -> Array.min input < value && value < Array.max input)
            |> Option.fold (fun _ input -> Statistics.span input) (abs value)
        let effect (step: float) =
            sqrt (Landscape.distance spot (Landscape.at landscape (Modes.shift spot.Parameters k step)))
            / abs step
        let mean = 0.5 * (effect (StepShare * size) + effect (-StepShare * size))
        if System.Double.IsFinite mean then mean else 0.0

    let at (landscape: Landscape) (spot: Spot) : Information =
        use workspace = new Workspace(true)
        let size = spot.Parameters.Length
        let jacobian = Landscape.jacobian workspace landscape
        Landscape.evaluate landscape spot.Parameters jacobian
        let gram =
            Landscape.gram jacobian (Array.init size id) (Array.create size 1.0) spot.Weights.Roots spot.Weights.Misfits
        let norms = Array.init size (fun k -> sqrt gram[k, k])
        let counts = Array.init size (fun k -> norms[k] > 0.0 && Array.contains k landscape.Free)
        let correlation (i: int) (j: int) =
            if i = j then 1.0
            elif counts[i] && counts[j] then gram[i, j] / norms[i] / norms[j]
            else 0.0
        let inverse =
            Cholesky.regularised Workspace.Lasting Jitter (Matrix.init size size correlation)
            |> Option.fold (fun _ root -> Cholesky.inverse Workspace.Lasting root) (Matrix.identity size)
        let isInside (k: int) =
            counts[k] && landscape.Lower[k] < spot.Parameters[k] && spot.Parameters[k] < landscape.Upper[k]
        let slopes = Array.init size (fun k -> if isInside k then gram[k, size] / norms[k] else 0.0)
        let effect (k: int) (norm: float) =
            if Array.contains k landscape.Simulator.Traits.Steps then
                stepEffect landscape spot k
            else
                norm
        { Effects = Array.mapi effect norms
          Inflations = inverse
          Promise = 0.5 * Vector.dot slopes (Matrix.times inverse slopes) }
