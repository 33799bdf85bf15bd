namespace Calib.Core

open System

/// The factors K_j = L L' of each machine's own covariance plus noise. In the matrices passed, machine j's rows
/// begin at row `top`.
type internal IOwnField =
    /// Summed over the machines; NaN where a factor failed.
    abstract LogDeterminant: float
    /// The rows become L^-1 times themselves.
    abstract Whiten: machine: int * columns: Matrix * top: int -> unit
    /// The rows become L^-T times themselves.
    abstract Unwhiten: machine: int * columns: Matrix * top: int -> unit
    /// The diagonal of K_j^-1.
    abstract Precisions: machine: int -> float[]
    /// Sets a zeroed matrix, with 3 rows and 11 columns more than there are knots, to the sum of A_j' K_j^-1 A_j.
    abstract Gram: basis: Basis * into: Matrix -> unit

/// Any covariance, by one dense factor a machine.
[<Sealed>]
type internal DenseOwnField(workspace: Workspace, covariance: Covariance, rows: Rows, scales: float[], noise: float[]) =
    let mutable logDeterminant = 0.0

    let factor (machine: int) =
        let first, count = rows.Starts[machine], rows.SizeOf machine
        let places = Points.slice first count rows.DiscrepancyInputs
        let matrix = covariance.Between workspace places places
        for i in 0 .. count - 1 do
            for k in i .. count - 1 do
                matrix[i, k] <- matrix[i, k] * scales[first + i] * scales[first + k]
            matrix[i, i] <- matrix[i, i] + noise[first + i]
        logDeterminant <-
            logDeterminant + (if Cholesky.factor matrix then Cholesky.logDeterminant matrix count else nan)
        matrix

    let factors = Array.init rows.Machines factor

    let addGram (basis: Basis) (into: Matrix) (line: float[]) (machine: int) =
        use scratch = new Workspace(true)
        let first, inverse = rows.Starts[machine], Cholesky.inverse scratch factors[machine]
        for i in 0 .. inverse.Rows - 1 do
            Array.Clear(line, 0, into.Stride)
            for k in 0 .. inverse.Rows - 1 do
                for a in 0..3 do
                    let knot = basis.First[first + k] + a
                    line[knot] <- line[knot] + inverse[i, k] * basis.Weights[4 * (first + k) + a]
            for a in 0..3 do
                let weight = basis.Weights[4 * (first + i) + a]
                if weight <> 0.0 then
                    Simd.addScaled weight line 0 into.Data ((basis.First[first + i] + a) * into.Stride) into.Stride

    interface IOwnField with
        member _.LogDeterminant = logDeterminant
        member _.Whiten(machine, columns, top) = Cholesky.solveLower factors[machine] factors[machine].Rows columns top
        member _.Unwhiten(machine, columns, top) =
            Cholesky.solveUpper factors[machine] factors[machine].Rows columns top

        member _.Precisions machine =
            use scratch = new Workspace(true)
            Matrix.diagonal (Cholesky.inverse scratch factors[machine])

        member _.Gram(basis, into) =
            let line = workspace.Buffer into.Stride
            for machine in 0 .. rows.Machines - 1 do
                addGram basis into line machine
