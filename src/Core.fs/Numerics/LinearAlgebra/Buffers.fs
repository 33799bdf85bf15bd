namespace Calib.Core

open System
open System.Buffers
open System.Collections.Generic
open System.Numerics
open System.Runtime.InteropServices

/// Arrays to borrow. Those that fit in the cache start on a cache line: a vector that straddles two takes twice as long
/// to load, and longer still just after it was stored. Each thread keeps its own, and larger ones are the runtime's.
[<AbstractClass; Sealed>]
type internal Buffers =
    /// The free arrays, by the logarithm of their length.
    [<ThreadStatic; DefaultValue>]
    static val mutable private free: Stack<float[]>[]

    /// Arrays of up to 2^17 numbers, which is a megabyte, are aligned.
    static member private LargestClass: int = 17

    /// More of one length are left to the collector.
    static member private MostKept: int = 64

    static member private Free(size: int) : Stack<float[]> =
        if isNull Buffers.free then
            Buffers.free <- Array.init (Buffers.LargestClass + 1) (fun _ -> Stack())
        Buffers.free[size]

    /// Pinned arrays are mostly laid end to end, and 5 more numbers make one a whole number of lines with its header.
    /// So once a spacer has shifted one into place, the next follow. Only speed depends on that.
    static member private Aligned(length: int, tries: int) : float[] =
        let array = GC.AllocateUninitializedArray<float>(length + 5, true)
        let past = int (Marshal.UnsafeAddrOfPinnedArrayElement(array, 0) &&& 63n) / sizeof<float>
        if past = 0 || tries = 0 then
            array
        else
            GC.AllocateUninitializedArray<float>(length + 13 - past, true) |> ignore
            Buffers.Aligned(length, tries - 1)

    /// At least this many numbers, of any values.
    static member Borrow(length: int) : float[] =
        let size = BitOperations.Log2(uint32 (length - 1)) + 1
        if size > Buffers.LargestClass then
            ArrayPool<float>.Shared.Rent length
        else
            let free = Buffers.Free size
            if free.Count > 0 then free.Pop() else Buffers.Aligned(1 <<< size, 2)

    static member Return(array: float[]) : unit =
        let size = BitOperations.Log2(uint32 array.Length)
        if size > Buffers.LargestClass then
            ArrayPool<float>.Shared.Return array
        elif (Buffers.Free size).Count < Buffers.MostKept then
            (Buffers.Free size).Push array
