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
    /// A grid over the hyperparameters comes back to fewer lengths than this.
    [<Literal>]
    let private RecentLengths = 251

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

    /// Entries of K^-1 C K^-1, each in constant time. The inverse of a tridiagonal matrix decays from its diagonal g
    /// by a running product R, so for i <= k the sum over the knots splits into those before i, between, and after k.
    let private entries (root: Root) : int -> int -> float =
        let size = root.Mass.Length
        let beyond = Array.zeroCreate size
        let decay = Array.zeroCreate size
        let after = Array.zeroCreate size
        for i in size - 2 .. -1 .. 0 do
            let rest = root.Excess[i + 1] + beyond[i + 1]
            decay[i] <- root.Coupling[i] / (root.Coupling[i] + rest)
            beyond[i] <- rest * decay[i]
            after[i] <- decay[i] * decay[i] * (root.Mass[i + 1] + after[i + 1])
        let green = Array.zeroCreate size
        let before = Array.zeroCreate size
        let between = Array.zeroCreate size
        let logDecay = Array.zeroCreate size
        let mutable behind = 0.0
        for i in 0 .. size - 1 do
            green[i] <- 1.0 / (root.Excess[i] + behind + beyond[i])
            before[i] <- green[i] * green[i] * root.Mass[i]
            if i > 0 then
                before[i] <- before[i] + decay[i - 1] * decay[i - 1] * before[i - 1]
                between[i] <- between[i - 1] + green[i] * root.Mass[i]
                logDecay[i] <- logDecay[i - 1] + log decay[i - 1]
            if i < size - 1 then
                let rest = root.Excess[i] + behind
                behind <- rest * root.Coupling[i] / (root.Coupling[i] + rest)
        fun a b ->
            let i = min a b
            let k = max a b
            exp (logDecay[k] - logDecay[i])
            * (before[i] + green[i] * (between[k] - between[i] + green[k] * after[k]))

    let private kappaOf (length: float) : float = sqrt 3.0 / length

    /// 1 / tau^2, which gives the continuous field this sd.
    let private drive (kappa: float) (sd: float) : float = 4.0 * kappa * kappa * kappa * sd * sd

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

    let private ofEntries (knots: float[]) (entry: int -> int -> float) (scale: float) : Covariance =
        let pair (left: Basis) (i: int) (right: Basis) (j: int) =
            let mutable sum = 0.0
            for a in 0..1 do
                for b in 0..1 do
                    let weight = left.Weights[4 * i + a] * right.Weights[4 * j + b]
                    if weight <> 0.0 then
                        sum <- sum + weight * entry (left.First[i] + a) (right.First[j] + b)
            scale * sum
        { Between =
            fun workspace left right ->
                let rows = Mesh.interpolation 2 knots left[0]
                let columns = Mesh.interpolation 2 knots right[0]
                let symmetric = obj.ReferenceEquals(left, right)
                let matrix = workspace.Matrix(left[0].Length, right[0].Length)
                for i in 0 .. matrix.Rows - 1 do
                    for j in (if symmetric then i else 0) .. matrix.Columns - 1 do
                        matrix[i, j] <- pair rows i columns j
                if symmetric then
                    Matrix.mirrorUpper matrix
                matrix
          Variances =
            fun points ->
                let basis = Mesh.interpolation 2 knots points[0]
                Array.init points[0].Length (fun i -> pair basis i basis i) }

    /// The covariance of the piecewise linear field with an sd and a length, at points inside the mesh. The sweep over
    /// the knots depends on the length alone and can be most of an evaluation, so recent lengths' sweeps are kept.
    let internal covariance (knots: float[]) : float -> float -> Covariance =
        let recent = Array.create RecentLengths (nan, (fun (_: int) (_: int) -> nan))
        let entriesAt (length: float) =
            let slot = abs (hash length % RecentLengths)
            match recent[slot] with
            | known, entry when known = length -> entry
            | _ ->
                let entry = entries (assemble knots (kappaOf length))
                recent[slot] <- length, entry
                entry
        fun sd length -> ofEntries knots (entriesAt length) (drive (kappaOf length) sd)
