namespace Calib.Core

open System

/// Arithmetic on plain vectors.
[<RequireQualifiedAccess>]
module internal Vector =
    let dot (a: float[]) (b: float[]) : float =
        let mutable sum = 0.0
        for i in 0 .. a.Length - 1 do
            sum <- sum + a[i] * b[i]
        sum

    let squares (a: float[]) : float = dot a a

    /// a + factor * b.
    let plus (a: float[]) (factor: float) (b: float[]) : float[] =
        let sum = Array.zeroCreate a.Length
        for i in 0 .. a.Length - 1 do
            sum[i] <- a[i] + factor * b[i]
        sum

    let minus (a: float[]) (b: float[]) : float[] = plus a -1.0 b

    /// Adding zero leaves no entry at minus zero.
    let scaled (factor: float) (a: float[]) : float[] = Array.init a.Length (fun i -> 0.0 + factor * a[i])

    let largest (a: float[]) : float = Array.fold (fun most value -> max most (abs value)) 0.0 a

    let allFinite (a: float[]) : bool = Array.forall Double.IsFinite a

    /// A copy with the entries at `indices` replaced.
    let replace (indices: int[]) (values: float[]) (a: float[]) : float[] =
        let copy = Array.copy a
        for k in 0 .. indices.Length - 1 do
            copy[indices[k]] <- values[k]
        copy

/// Chooses entries of arrays by their indices.
[<RequireQualifiedAccess>]
module internal Indices =
    /// At most `count` indices, spread evenly over `0 .. length - 1` with both ends.
    let spaced (length: int) (count: int) : int[] =
        if length <= count then
            Array.init length id
        else
            Array.init count (fun k -> int (int64 k * int64 (length - 1) / int64 (max 1 (count - 1))))

    let pick (indices: int[]) (items: 'T[]) : 'T[] = Array.init indices.Length (fun k -> items[indices[k]])

    let indicesWhere (count: int) (holds: int -> bool) : int[] = Array.filter holds (Array.init count id)
