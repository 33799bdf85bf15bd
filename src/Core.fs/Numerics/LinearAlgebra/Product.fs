namespace Calib.Core

#nowarn "9" // Native pointers: the register-blocked kernel cannot afford bounds checks.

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

/// The one blocked kernel under every dense factorisation, solve and product.
[<RequireQualifiedAccess>]
module internal Product =
    /// This many rows of a panel of B stay in the first-level cache.
    [<Literal>]
    let private PanelDepth = 128

    /// Tiles of 4 rows by 3 vectors: 12 sums, 3 loads and 1 broadcast fill the 16 registers of AVX2.
    let inline private tiled
        (width: int)
        ([<InlineIfLambda>] load: nativeptr<float> -> 'V)
        ([<InlineIfLambda>] store: nativeptr<float> -> 'V -> unit)
        ([<InlineIfLambda>] splat: float -> 'V)
        ([<InlineIfLambda>] fma: 'V -> 'V -> 'V -> 'V)
        (job: Update)
        : unit =
        use c = fixed &job.C[job.FromC]
        use a = fixed &job.A[job.FromA]
        use b = fixed &job.B[job.FromB]
        let rows = job.Rows
        let down = job.DownA
        let strideB = job.StrideB
        let strideC = job.StrideC
        let sign = job.Sign
        let inline add (target: nativeptr<float>) (offset: int) (sum: 'V) =
            let place = NativePtr.add target offset
            store place (fma (splat sign) sum (load place))
        let mutable from = 0
        while from < job.Depth do
            let depth = min PanelDepth (job.Depth - from)
            let mutable j = 0
            while j < job.Columns do
                let wide = j + 3 * width <= job.Columns
                let next = if wide then j + 3 * width else j + width
                let last = if job.UpperOnly then min rows next else rows
                let mutable i = 0
                while i < last do
                    // Past the last row a tile repeats it, and the repeats are not stored.
                    let o1 = min 1 (rows - 1 - i) * job.AcrossA
                    let o2 = min 2 (rows - 1 - i) * job.AcrossA
                    let o3 = min 3 (rows - 1 - i) * job.AcrossA
                    let mutable pa = NativePtr.add a (i * job.AcrossA + from * down)
                    let mutable pb = NativePtr.add b (from * strideB + j)
                    let pc = NativePtr.add c (i * strideC + j)
                    let mutable s00 = splat 0.0
                    let mutable s10 = s00
                    let mutable s20 = s00
                    let mutable s30 = s00
                    if wide then
                        let mutable s01 = s00
                        let mutable s11 = s00
                        let mutable s21 = s00
                        let mutable s31 = s00
                        let mutable s02 = s00
                        let mutable s12 = s00
                        let mutable s22 = s00
                        let mutable s32 = s00
                        for _ in 1..depth do
                            let b0 = load pb
                            let b1 = load (NativePtr.add pb width)
                            let b2 = load (NativePtr.add pb (2 * width))
                            let a0 = splat (NativePtr.read pa)
                            s00 <- fma a0 b0 s00
                            s01 <- fma a0 b1 s01
                            s02 <- fma a0 b2 s02
                            let a1 = splat (NativePtr.get pa o1)
                            s10 <- fma a1 b0 s10
                            s11 <- fma a1 b1 s11
                            s12 <- fma a1 b2 s12
                            let a2 = splat (NativePtr.get pa o2)
                            s20 <- fma a2 b0 s20
                            s21 <- fma a2 b1 s21
                            s22 <- fma a2 b2 s22
                            let a3 = splat (NativePtr.get pa o3)
                            s30 <- fma a3 b0 s30
                            s31 <- fma a3 b1 s31
                            s32 <- fma a3 b2 s32
                            pa <- NativePtr.add pa down
                            pb <- NativePtr.add pb strideB
                        add pc width s01
                        add pc (2 * width) s02
                        if i + 1 < rows then
                            add pc (strideC + width) s11
                            add pc (strideC + 2 * width) s12
                        if i + 2 < rows then
                            add pc (2 * strideC + width) s21
                            add pc (2 * strideC + 2 * width) s22
                        if i + 3 < rows then
                            add pc (3 * strideC + width) s31
                            add pc (3 * strideC + 2 * width) s32
                    else
                        for _ in 1..depth do
                            let b0 = load pb
                            s00 <- fma (splat (NativePtr.read pa)) b0 s00
                            s10 <- fma (splat (NativePtr.get pa o1)) b0 s10
                            s20 <- fma (splat (NativePtr.get pa o2)) b0 s20
                            s30 <- fma (splat (NativePtr.get pa o3)) b0 s30
                            pa <- NativePtr.add pa down
                            pb <- NativePtr.add pb strideB
                    add pc 0 s00
                    if i + 1 < rows then
                        add pc strideC s10
                    if i + 2 < rows then
                        add pc (2 * strideC) s20
                    if i + 3 < rows then
                        add pc (3 * strideC) s30
                    i <- i + 4
                j <- next
            from <- from + PanelDepth

    let update512 (job: Update) : unit =
        tiled
            8
            (fun p -> Vector512.Load p)
            (fun p v -> Vector512.Store(v, p))
            (fun x -> Vector512.Create x)
            (fun a b c -> Vector512.MultiplyAddEstimate(a, b, c))
            job

    let update256 (job: Update) : unit =
        tiled
            4
            (fun p -> Vector256.Load p)
            (fun p v -> Vector256.Store(v, p))
            (fun x -> Vector256.Create x)
            (fun a b c -> Vector256.MultiplyAddEstimate(a, b, c))
            job

    let update128 (job: Update) : unit =
        tiled
            2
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
