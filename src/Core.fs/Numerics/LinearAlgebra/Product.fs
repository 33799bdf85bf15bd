namespace Calib.Core

#nowarn "9" // Native pointers: the register-blocked kernel cannot afford bounds checks.

open System.Runtime.CompilerServices
open System.Runtime.Intrinsics
open Microsoft.FSharp.NativeInterop

/// C[i, j] += Sign * sum over k of A[i * AcrossA + k * DownA] * B[k, j], as offsets into three arrays.
[<Struct; NoEquality; NoComparison>]
type internal Update =
    {
        C: float[]
        FromC: int
        StrideC: int
        A: float[]
        FromA: int
        AcrossA: int
        DownA: int
        B: float[]
        FromB: int
        StrideB: int
        Rows: int
        /// A multiple of 8.
        Columns: int
        Depth: int
        Sign: float
        /// Tiles wholly below the diagonal of C may be skipped.
        UpperOnly: bool
    }

/// Three vectors side by side, which the compiler keeps in registers.
[<Struct; NoEquality; NoComparison>]
type internal Triple<'V> = { First: 'V; Second: 'V; Third: 'V }

/// The one blocked kernel under every dense factorisation, solve and product.
[<RequireQualifiedAccess>]
module internal Product =
    /// This many rows of a panel of B stay in the first-level cache.
    [<Literal>]
    let private PanelDepth = 128

    /// A panel that this many rows use is worth copying to where no load straddles two cache lines.
    [<Literal>]
    let private RowsToPack = 32

    /// The columns that a thread takes at once: whole panels at every width.
    [<Literal>]
    let private Strip = 48

    /// Fewer products than this take less time than waking a thread.
    [<Literal>]
    let private LeastShared = 3e6

    /// Adds to one panel of C, a tile of `height` rows (4 or 8) at a time. 'R is the part of a row that lies in it.
    let inline private panel
        (height: int)
        (zero: 'R)
        ([<InlineIfLambda>] load: nativeptr<float> -> 'R)
        ([<InlineIfLambda>] store: nativeptr<float> -> 'R -> unit)
        ([<InlineIfLambda>] fma: float -> 'R -> 'R -> 'R)
        (job: inref<Update>)
        (c: nativeptr<float>, a: nativeptr<float>, b: nativeptr<float>, strideB: int, rows: int, depth: int)
        : unit =
        let across = job.AcrossA
        let down = job.DownA
        let strideC = job.StrideC
        let sign = job.Sign
        let mutable top = 0
        while top < rows do
            // Past the last row a tile repeats it, and the repeats are not stored.
            let last = rows - 1 - top
            let inline offset (row: int) = nativeint (min row last * across)
            let o1, o2, o3, o4, o5, o6, o7 = offset 1, offset 2, offset 3, offset 4, offset 5, offset 6, offset 7
            let mutable pa = NativePtr.add a (top * across)
            let mutable pb = b
            let mutable s0 = zero
            let mutable s1 = zero
            let mutable s2 = zero
            let mutable s3 = zero
            let mutable s4 = zero
            let mutable s5 = zero
            let mutable s6 = zero
            let mutable s7 = zero
            for _ in 1..depth do
                let row = load pb
                let column = pa
                let inline entry (place: nativeint) =
                    NativePtr.read (NativePtr.ofNativeInt<float>(NativePtr.toNativeInt column + 8n * place))
                s0 <- fma (NativePtr.read column) row s0
                s1 <- fma (entry o1) row s1
                s2 <- fma (entry o2) row s2
                s3 <- fma (entry o3) row s3
                if height > 4 then
                    s4 <- fma (entry o4) row s4
                    s5 <- fma (entry o5) row s5
                    s6 <- fma (entry o6) row s6
                    s7 <- fma (entry o7) row s7
                pa <- NativePtr.add pa down
                pb <- NativePtr.add pb strideB
            let corner = NativePtr.add c (top * strideC)
            let inline add (row: int) (sums: 'R) =
                if row < height && row <= last then
                    let place = NativePtr.add corner (row * strideC)
                    store place (fma sign sums (load place))
            add 0 s0
            add 1 s1
            add 2 s2
            add 3 s3
            add 4 s4
            add 5 s5
            add 6 s6
            add 7 s7
            top <- top + height

    /// Panels are 3 vectors wide. A tile's sums, 3 loads and a broadcast then fill the 16 registers of AVX2 at a height
    /// of 4, and most of the 32 of AVX-512 at 8.
    let inline private tiled
        (width: int)
        (height: int)
        ([<InlineIfLambda>] load: nativeptr<float> -> 'V)
        ([<InlineIfLambda>] store: nativeptr<float> -> 'V -> unit)
        ([<InlineIfLambda>] splat: float -> 'V)
        ([<InlineIfLambda>] fma: 'V -> 'V -> 'V -> 'V)
        (job: Update)
        : unit =
        use c = fixed &job.C[job.FromC]
        use a = fixed &job.A[job.FromA]
        use b = fixed &job.B[job.FromB]
        let room = NativePtr.toNativeInt (NativePtr.stackalloc<float>(3 * width * PanelDepth + 8))
        let packed = NativePtr.ofNativeInt<float>((room + 63n) &&& ~~~63n)
        let inline loadThree (place: nativeptr<float>) =
            { First = load place
              Second = load (NativePtr.add place width)
              Third = load (NativePtr.add place (2 * width)) }
        let inline storeThree (place: nativeptr<float>) (row: Triple<'V>) =
            store place row.First
            store (NativePtr.add place width) row.Second
            store (NativePtr.add place (2 * width)) row.Third
        let inline fmaThree (factor: float) (row: Triple<'V>) (sums: Triple<'V>) =
            let scale = splat factor
            { First = fma scale row.First sums.First
              Second = fma scale row.Second sums.Second
              Third = fma scale row.Third sums.Third }
        let mutable from = 0
        while from < job.Depth do
            let depth = min PanelDepth (job.Depth - from)
            let pa = NativePtr.add a (from * job.DownA)
            let mutable j = 0
            while j < job.Columns do
                let wide = j + 3 * width <= job.Columns
                let next = if wide then j + 3 * width else j + width
                let rows = if job.UpperOnly then min job.Rows next else job.Rows
                let pb = NativePtr.add b (from * job.StrideB + j)
                let pc = NativePtr.add c j
                let zero = splat 0.0
                if wide then
                    let packs = rows >= RowsToPack
                    if packs then
                        for k in 0 .. depth - 1 do
                            storeThree
                                (NativePtr.add packed (3 * width * k))
                                (loadThree (NativePtr.add pb (k * job.StrideB)))
                    let source = if packs then packed else pb
                    let stride = if packs then 3 * width else job.StrideB
                    let zeros = { First = zero; Second = zero; Third = zero }
                    panel height zeros loadThree storeThree fmaThree &job (pc, pa, source, stride, rows, depth)
                else
                    let inline fmaOne (factor: float) (row: 'V) (sum: 'V) = fma (splat factor) row sum
                    panel 8 zero load store fmaOne &job (pc, pa, pb, job.StrideB, rows, depth)
                j <- next
            from <- from + PanelDepth

    [<SkipLocalsInit>]
    let update512 (job: Update) : unit =
        tiled
            8
            8
            (fun p -> Vector512.Load p)
            (fun p v -> Vector512.Store(v, p))
            (fun x -> Vector512.Create x)
            (fun a b c -> Vector512.MultiplyAddEstimate(a, b, c))
            job

    [<SkipLocalsInit>]
    let update256 (job: Update) : unit =
        tiled
            4
            4
            (fun p -> Vector256.Load p)
            (fun p v -> Vector256.Store(v, p))
            (fun x -> Vector256.Create x)
            (fun a b c -> Vector256.MultiplyAddEstimate(a, b, c))
            job

    [<SkipLocalsInit>]
    let update128 (job: Update) : unit =
        tiled
            2
            4
            (fun p -> Vector128.Load p)
            (fun p v -> Vector128.Store(v, p))
            (fun x -> Vector128.Create x)
            (fun a b c -> Vector128.MultiplyAddEstimate(a, b, c))
            job

    let update (job: Update) : unit =
        if job.Rows > 0 && job.Columns > 0 && job.Depth > 0 then
            if Vector512.IsHardwareAccelerated then update512 job
            elif Vector256.IsHardwareAccelerated then update256 job
            else update128 job

    /// The same, a strip of columns to a thread. Each entry is summed in the same order however they are shared out.
    let updateOn (execution: Execution) (job: Update) : unit =
        if execution.Threads = 1 || float job.Rows * float job.Columns * float job.Depth < LeastShared then
            update job
        else
            Execution.init execution ((job.Columns + Strip - 1) / Strip) (fun index ->
                let first = index * Strip
                let columns = min Strip (job.Columns - first)
                update
                    { job with
                        FromB = job.FromB + first
                        FromC = job.FromC + first
                        Rows = if job.UpperOnly then min job.Rows (first + columns) else job.Rows
                        Columns = columns
                        UpperOnly = false })
            |> ignore

    let inline padded (columns: int) : int = (columns + 7) &&& ~~~7

    /// The job C += sign * A' B, for callers to narrow down.
    let inline transposedJob (sign: float) (a: Matrix) (b: Matrix) (c: Matrix) : Update =
        { C = c.Data
          FromC = 0
          StrideC = c.Stride
          A = a.Data
          FromA = 0
          AcrossA = 1
          DownA = a.Stride
          B = b.Data
          FromB = 0
          StrideB = b.Stride
          Rows = a.Columns
          Columns = padded b.Columns
          Depth = a.Rows
          Sign = sign
          UpperOnly = false }

    /// C += sign * A' B.
    let addTransposed (sign: float) (a: Matrix) (b: Matrix) (c: Matrix) : unit = update (transposedJob sign a b c)

    /// C += sign * A B.
    let add (sign: float) (a: Matrix) (b: Matrix) (c: Matrix) : unit =
        update
            { transposedJob sign a b c with
                AcrossA = a.Stride
                DownA = 1
                Rows = a.Rows
                Depth = a.Columns }

    /// C += sign * A' A, for a symmetric C.
    let addGram (sign: float) (a: Matrix) (c: Matrix) : unit =
        update { transposedJob sign a a c with UpperOnly = true }
        Matrix.mirrorUpper c
