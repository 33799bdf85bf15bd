namespace Calib.Core

open System
open System.Buffers
open System.Collections.Generic
open System.Numerics
open System.Runtime.InteropServices

/// One thread's free arrays of one length, and how many more it may make.
[<NoEquality; NoComparison>]
type internal Shelf = { Free: Stack<float[]>; mutable Allowance: int }

/// Arrays to borrow. Those that fit in the cache start on a cache line: a vector that straddles two takes twice as long
/// to load, and longer still just after it was stored. Such an array is pinned and dear to make, so each thread keeps a
/// few for good. Any more, and larger ones, come from the runtime's pool.
[<AbstractClass; Sealed>]
type internal Buffers =
    /// By the logarithm of the length.
    [<ThreadStatic; DefaultValue>]
    static val mutable private shelves: Shelf[]

    /// Arrays of up to 2^17 numbers, which is a megabyte, are aligned.
    static member private LargestSize: int = 17

    /// Those of one length hold at most 2^20 numbers in all.
    static member private ShelfSize: int = 20

    static member private Shelf(size: int) : Shelf =
        if isNull Buffers.shelves then
            Buffers.shelves <-
                Array.init (Buffers.LargestSize + 1) (fun own ->
                    { Free = Stack(); Allowance = 1 <<< (Buffers.ShelfSize - own) })
        Buffers.shelves[size]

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

    /// At least this many numbers, of any values. The length is 8 or more.
    static member Borrow(length: int) : float[] =
        let size = BitOperations.Log2(uint32 (length - 1)) + 1
        let shelf = Buffers.Shelf(min size Buffers.LargestSize)
        if size > Buffers.LargestSize || shelf.Free.Count + shelf.Allowance = 0 then
            ArrayPool<float>.Shared.Rent length
        elif shelf.Free.Count > 0 then
            shelf.Free.Pop()
        else
            shelf.Allowance <- shelf.Allowance - 1
            Buffers.Aligned(1 <<< size, 2)

    /// At the lengths of the shelves, the runtime's arrays are powers of two.
    static member Return(array: float[]) : unit =
        let size = BitOperations.Log2(uint32 array.Length)
        if size > Buffers.LargestSize || BitOperations.IsPow2 array.Length then
            ArrayPool<float>.Shared.Return array
        else
            (Buffers.Shelf size).Free.Push array
