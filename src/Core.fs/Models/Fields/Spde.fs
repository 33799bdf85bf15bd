namespace Calib.Core

/// The finite-element solution of (kappa^2 - d^2/dx^2) tau u = white noise on given knots, with linear elements and
/// lumped mass (Lindgren, Rue and Lindstrom 2011). It approximates a Matern 3/2 field.
///
/// The weights' precision is tau^2 K C^-1 K, whose condition is near (kappa h)^-4, so its factor and its inverse
/// are both worked out from K = kappa^2 C + G.
/// The line beyond each end is integrated out exactly: it adds kappa to K and
/// 1 / (2 kappa) to C there, so the variance needs no margin to be right.
[<RequireQualifiedAccess>]
module Spde =
    /// The tridiagonal square root: K[i, i + 1] = -Coupling[i], and row i of K sums to Excess[i].
    /// Holding the row sums apart keeps them exact when kappa h is tiny.
    [<NoEquality; NoComparison>]
    type private Root = { Coupling: float[]; Excess: float[]; Mass: float[] }

    let private assemble (knots: float[]) (kappa: float) : Root =
        let last = knots.Length - 1
        let root =
            { Coupling = Array.zeroCreate last
              Excess = Array.zeroCreate knots.Length
              Mass = Array.zeroCreate knots.Length }
        for i in 0..last do
            root.Mass[i] <- 0.5 * (knots[min last (i + 1)] - knots[max 0 (i - 1)])
            root.Excess[i] <- kappa * kappa * root.Mass[i]
            if i < last then
                root.Coupling[i] <- 1.0 / (knots[i + 1] - knots[i])
        for edge in [| 0; last |] do
            root.Excess[edge] <- root.Excess[edge] + kappa
            root.Mass[edge] <- root.Mass[edge] + 0.5 / kappa
        root

    let internal kappaOf (length: float) : float = sqrt 3.0 / length

    /// 1 / tau^2, which gives the continuous field this sd.
    let internal drive (kappa: float) (sd: float) : float = 4.0 * kappa * kappa * kappa * sd * sd

    /// The precision, of bandwidth 2, of the values at the knots of a Matern 3/2 field with this sd and length. It is
    /// close to the true field's where the knots are under a tenth of the length apart.
    let precision (mesh: Mesh) (sd: float) (length: float) : Result<Precision, string> =
        let root = assemble mesh.SortedKnots (kappaOf length)
        let size = root.Mass.Length
        let row (i: int) =
            let before = if i > 0 then [| -root.Coupling[i - 1] |] else [||]
            let after = if i < size - 1 then [| -root.Coupling[i] |] else [||]
            let entries = Array.concat [ before; [| root.Excess[i] - Array.sum before - Array.sum after |]; after ]
            i - before.Length, Vector.scaled (1.0 / sqrt (drive (kappaOf length) sd * root.Mass[i])) entries
        let found = Precision.ofRows size (Array.init size row)
        if sd > 0.0 && length > 0.0 && Precision.isDefinite found then
            Ok found
        else
            Error $"A field needs a positive, finite sd and length, and has {show sd} and {show length}."
