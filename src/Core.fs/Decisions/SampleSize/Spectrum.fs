namespace Calib.Core

open System
open System.Numerics
open MathNet.Numerics
open MathNet.Numerics.LinearAlgebra

/// The eigenvalues of a kernel of one input on 0 to 1, from the largest down. They sum to one.
[<RequireQualifiedAccess>]
module internal Spectrum =
    /// The Gauss-Legendre nodes and weights on 0 to 1, by Newton's method.
    let legendre (count: int) : float[] * float[] =
        let rec polish (x: float) (left: int) =
            let mutable value = 1.0
            let mutable before = 0.0
            for n in 1..count do
                let next = (float (2 * n - 1) * x * value - float (n - 1) * before) / float n
                before <- value
                value <- next
            let slope = float count * (x * value - before) / (x * x - 1.0)
            if left = 0 then
                0.5 - 0.5 * x, 1.0 / ((1.0 - x * x) * slope * slope)
            else
                polish (x - value / slope) (left - 1)
        Array.unzip (Array.init count (fun k -> polish (cos (Math.PI * (float k + 0.75) / (float count + 0.5))) 5))

    /// A rule of this order on each panel between sorted edges.
    let composite (order: int) (edges: float[]) : float[] * float[] =
        let nodes, weights = legendre order
        let panels = Array.pairwise edges
        panels |> Array.collect (fun (a, b) -> nodes |> Array.map (fun x -> a + (b - a) * x)),
        panels |> Array.collect (fun (a, b) -> Vector.scaled (b - a) weights)

    /// Nystrom's method. The diagonal takes up each row's quadrature error, which removes the leading effect of a rough
    /// kernel's kink. Even and odd eigenfunctions are found apart.
    let private nystrom (kernel: Kernel) (length: float) (count: int) : float[] =
        let nodes, weights = legendre count
        let correlations (left: float[]) (right: float[]) =
            Kernel.matrix Workspace.Lasting kernel [| length |] [| left |] [| right |]
        let fine, shares = composite 8 (Array.append [| 0.0 |] nodes)
        let integrals =
            Array.map2 (*) ((correlations [| 0.0 |] fine).Row(0).ToArray()) shares
            |> Array.chunkBySize 8
            |> Array.map Array.sum
            |> Array.scan (+) 0.0
        let matrix = correlations nodes[.. count / 2 - 1] nodes
        let sums = Matrix.times matrix weights
        let half (sign: float) =
            let entry (i: int) (j: int) =
                sqrt (weights[i] * weights[j]) * (matrix[i, j] + sign * matrix[i, count - 1 - j])
                + (if i = j then integrals[i + 1] + integrals[count - i] - sums[i] else 0.0)
            Matrix<float>
                .Build.Dense(count / 2, count / 2, fun i j -> entry (min i j) (max i j))
                .Evd(Symmetricity.Symmetric)
                .D.Diagonal()
                .ToArray()
        Array.append (half 1.0) (half -1.0) |> Array.sortDescending

    /// For exp(-r^p), (2 / pi) Im of the integral of exp(i w r) (1 - exp(-r^p)) dr / r, along a ray on which both
    /// exponentials decay. It is tabulated in logarithms.
    let private stableTail (power: float) : float -> float =
        let angle, step = Math.PI / (2.0 * (power + 1.0)), 0.05
        let exactly (frequency: float) =
            let mutable sum = 0.0
            for k in 0..600 do
                let size = exp (4.5 - 0.06 * float k)
                let inner = Complex.FromPolarCoordinates((size / frequency) ** power, power * angle)
                let rise =
                    if inner.Magnitude < 1e-5 then
                        inner * (Complex.One - inner / 2.0)
                    else
                        Complex.One - Complex.Exp -inner
                sum <- sum + (Complex.Exp(Complex.FromPolarCoordinates(size, angle + 0.5 * Math.PI)) * rise).Imaginary
            // Below the last node exp(i w r) is 1, and the rest of the integral is that of r^p.
            let rest = min 1.0 ((exp (4.5 - 0.06 * 600.5) / frequency) ** power) * sin (power * angle) / power
            log (max 1e-300 ((0.06 * sum + rest) * 2.0 / Math.PI))
        let logs = Array.init 1000 (fun k -> lazy (exactly (exp (step * float k - 12.0))))
        fun frequency ->
            let place = (log frequency + 12.0) / step
            if not (place > 0.0) then
                1.0 - (1.0 - exp logs[0].Value) * frequency * exp 12.0
            else
                let k = min (int place) (logs.Length - 2)
                exp (logs[k].Value + (place - float k) * (logs[k + 1].Value - logs[k].Value))

    /// The share of a kernel's variance above a frequency, for a length of 1.
    let tail (kernel: Kernel) : float -> float =
        match kernel.Shape with
        | KernelShape.Gaussian -> fun w -> SpecialFunctions.Erfc(w / sqrt 2.0)
        | KernelShape.PowerExponential 2.0 -> fun w -> SpecialFunctions.Erfc(0.5 * w)
        | KernelShape.PowerExponential power -> stableTail power
        | KernelShape.FreePower -> refuse "The kernel needs its power, as in power-exponential(1.9)."
        | KernelShape.Matern nu ->
            fun w ->
                if w < 1.0 then
                    1.0 - SpecialFunctions.BetaRegularized(0.5, nu, w * w / (2.0 * nu + w * w))
                else
                    SpecialFunctions.BetaRegularized(nu, 0.5, 2.0 * nu / (2.0 * nu + w * w))

    /// The eigenvalue of each rank, from 0. The leading ones come from at most `most` quadrature nodes. A rule's later
    /// ones are too large and end too soon, so the rest of the variance is shared out by the spectral density, in bands
    /// pi wide (Szego's theorem). `above` is the kernel's `tail`.
    let create (kernel: Kernel) (above: float -> float) (most: int) (length: float) : int -> float =
        let count = 2 * int (0.5 * min (float most) (0.3 * float most + 8.0 / length))
        let smooth = kernel.Shape.IsGaussian || kernel.Shape = KernelShape.PowerExponential 2.0
        let head =
            if length < 2.5 / float most then
                [||]
            else
                nystrom kernel length count
                |> Array.truncate (if smooth then count / 2 else count / 6)
                |> Array.takeWhile (fun value -> value > 1e-15)
        let rest = 1.0 - Array.sum head
        let mutable low = -40.0
        let mutable high = 60.0
        for _ in 1..60 do
            let middle = 0.5 * (low + high)
            if above (exp middle) > rest then low <- middle else high <- middle
        let edge = if head.Length = 0 then 0.0 else exp low
        fun rank ->
            if rank < head.Length then
                head[rank]
            elif rest < 1e-14 then
                0.0
            else
                let from = edge + Math.PI * length * float (rank - head.Length)
                min
                    (if head.Length = 0 then 1.0 else Array.last head)
                    (max 0.0 (above from - above (from + Math.PI * length)))
