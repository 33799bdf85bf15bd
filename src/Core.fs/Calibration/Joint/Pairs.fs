namespace Calib.Core

open System
open System.Numerics.Tensors
open System.Runtime.Intrinsics

/// A process's kernel as a function of the terms s_k = theta_k |d_k|^alpha_k, one for each input. For a kernel other
/// than the power exponential, alpha is 2 and theta is 1 / length^2.
[<NoEquality; NoComparison>]
type internal Terms = { Kernel: Kernel; LogScales: float[]; Powers: float[] }

/// Correlations of many pairs of points, from the logarithms of their distances along each input. Those are computed
/// once, so a new value of the hyperparameters costs only vector exponentials.
[<RequireQualifiedAccess>]
module internal Pairs =
    let inline logDistance (a: float) (b: float) : float = log (Double.MaxNative(abs (a - b), 1e-300))

    /// For the pairs i < j of one input's values, row by row.
    let among (values: float[]) : float[] =
        let logs = Array.zeroCreate (values.Length * (values.Length - 1) / 2)
        let mutable next = 0
        for i in 0 .. values.Length - 2 do
            for j in i + 1 .. values.Length - 1 do
                logs[next] <- logDistance values[i] values[j]
                next <- next + 1
        logs

    /// For each of `rows` with each of `columns`, row by row.
    let between (rows: float[]) (columns: float[]) : float[] =
        let logs = Array.zeroCreate (rows.Length * columns.Length)
        for i in 0 .. rows.Length - 1 do
            for j in 0 .. columns.Length - 1 do
                logs[i * columns.Length + j] <- logDistance rows[i] columns[j]
        logs

    /// As `between`, where each of `width` columns has the same value.
    let towards (rows: float[]) (value: float) (width: int) (logs: float[]) : unit =
        for i in 0 .. rows.Length - 1 do
            Array.Fill(logs, logDistance rows[i] value, i * width, width)

    let inline private read (values: float[]) (count: int) : ReadOnlySpan<float> = ReadOnlySpan(values, 0, count)

    /// Sets `target` to exp(offset + slope * source), or adds that. The exponent is clamped first, since the vector
    /// exponential is very slow where it underflows.
    let private exponential
        (adding: bool)
        (offset: float)
        (slope: float)
        (source: float[])
        (target: float[])
        (count: int)
        : unit =
        let a, b, floor = Vector512.Create offset, Vector512.Create slope, Vector512.Create -200.0
        let mutable k = 0
        while k + 8 <= count do
            let value =
                Vector512.Exp(
                    Vector512.MaxNative(Vector512.MultiplyAddEstimate(b, Vector512.LoadUnsafe(&source[k]), a), floor)
                )
            Vector512.StoreUnsafe((if adding then value + Vector512.LoadUnsafe(&target[k]) else value), &target[k])
            k <- k + 8
        for rest in k .. count - 1 do
            target[rest] <- exp (max (offset + slope * source[rest]) -200.0) + (if adding then target[rest] else 0.0)

    let private term (terms: Terms) (logs: float[][]) (k: int) (target: float[]) (count: int) : unit =
        exponential false terms.LogScales[k] terms.Powers[k] logs[k] target count

    let private total (terms: Terms) (logs: float[][]) (target: float[]) (count: int) : unit =
        if logs.Length = 0 then
            Array.Clear(target, 0, count)
        for k in 0 .. logs.Length - 1 do
            exponential (k > 0) terms.LogScales[k] terms.Powers[k] logs[k] target count

    let private multiply (target: float[]) (by: float[]) (count: int) : unit =
        TensorPrimitives.Multiply<float>(read target count, read by count, Span target)

    /// Turns squared scaled distances into the kernel's correlations.
    let private ofSquares (kernel: Kernel) (values: float[]) (count: int) : unit =
        use workspace = new Workspace(true)
        for first in 0..4096 .. count - 1 do
            let distances = Array.sub values first (min 4096 (count - first))
            TensorPrimitives.Sqrt<float>(ReadOnlySpan distances, Span distances)
            let row = Kernel.matrix workspace kernel [| 1.0 |] [| [| 0.0 |] |] [| distances |]
            Array.Copy(row.Data, 0, values, first, distances.Length)

    /// Fills `values` with the correlations. Inputs beyond those of `logs` are at distance 0. `spare` is scratch.
    let correlate (terms: Terms) (logs: float[][]) (spare: float[]) (values: float[]) (count: int) : unit =
        match terms.Kernel.Shape with
        | KernelShape.PowerExponential _ ->
            total terms logs values count
            exponential false 0.0 -1.0 values values count
        | _ when terms.Kernel.Separable ->
            Array.Fill(values, 1.0, 0, count)
            for k in 0 .. logs.Length - 1 do
                term terms logs k spare count
                ofSquares terms.Kernel spare count
                multiply values spare count
        | _ ->
            total terms logs values count
            ofSquares terms.Kernel values count

    /// Multiplies `target` by d log R / ds at the squared distances s, taken by differences in log s.
    let private timesLogSlope (kernel: Kernel) (squares: float[]) (target: float[]) (count: int) : unit =
        use workspace = new Workspace(true)
        let at (stretch: float) =
            let values = workspace.Buffer count
            TensorPrimitives.Multiply<float>(read squares count, stretch, Span values)
            ofSquares kernel values count
            values
        let above, below = at (1.0 + 1e-4), at (1.0 - 1e-4)
        for i in 0 .. count - 1 do
            target[i] <- target[i] * (above[i] - below[i]) / (1e-4 * squares[i] * (above[i] + below[i]) + 1e-300)

    /// `weighted` holds w R for each pair. For each input, `visit` gets every pair's w dR / d log s_k.
    let slopes
        (terms: Terms)
        (logs: float[][])
        (weighted: float[])
        (count: int)
        (visit: int -> float[] -> unit)
        : unit =
        use workspace = new Workspace(true)
        let common, each = workspace.Buffer count, workspace.Buffer count
        let isPowered = terms.Kernel.Shape.IsPowerExponential
        TensorPrimitives.Multiply<float>(read weighted count, (if isPowered then -1.0 else 1.0), Span common)
        if not terms.Kernel.Separable then
            total terms logs each count
            timesLogSlope terms.Kernel each common count
        for k in 0 .. logs.Length - 1 do
            term terms logs k each count
            if terms.Kernel.Separable && not isPowered then
                timesLogSlope terms.Kernel each each count
            multiply each common count
            visit k each

    /// The upper triangle of `target` gains `factor` times the values of the pairs i < j.
    let addAbove (factor: float) (values: float[]) (target: Matrix) : unit =
        let data, scale, width = target.Data, Simd.splat factor, Numerics.Vector<float>.Count
        let mutable next = 0
        for i in 0 .. target.Rows - 2 do
            let from, into, count = next, i * target.Stride + i + 1, target.Rows - 1 - i
            let whole = count - count % width
            Simd.across whole (fun k ->
                Simd.store data (into + k) (Simd.fma scale (Simd.load values (from + k)) (Simd.load data (into + k))))
            for k in whole .. count - 1 do
                data[into + k] <- data[into + k] + factor * values[from + k]
            next <- next + count

    /// The first `width` columns of the first rows of `target` gain `factor` times the values.
    let addAcross (factor: float) (values: float[]) (rows: int) (width: int) (target: Matrix) : unit =
        for i in 0 .. rows - 1 do
            let row = target.Row i
            let source = ReadOnlySpan(values, i * width, width)
            for j in 0 .. source.Length - 1 do
                row[j] <- row[j] + factor * source[j]
