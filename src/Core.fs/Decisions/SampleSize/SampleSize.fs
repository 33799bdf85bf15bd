namespace Calib.Core

open System
open System.Collections.Generic

/// How many runs an emulator needs, after Harari et al. (2018). Its accuracy is the root average unexplained
/// variability (RAUV): the typical predictive sd over the field's sd. No design of n runs has a RAUV below the root of
/// 1 - the sum of the n largest eigenvalues of the kernel. The kernel is a product over the inputs, each on 0 to 1.
[<RequireQualifiedAccess>]
module SampleSize =
    [<Literal>]
    let internal MostRuns = 1000000

    /// The same limit for each of the many draws of `robustRuns`.
    [<Literal>]
    let internal MostRobustRuns = 200000

    /// Below this a RAUV is lost in rounding.
    [<Literal>]
    let internal LeastTarget = 1e-6

    let internal check (kernel: Kernel) (lengths: float[]) : unit =
        if Kernel.hasFreePower kernel then
            refuse "A plan needs the kernel's power, as in power-exponential(1.9)."
        if lengths.Length = 0 || lengths.Length > 200 then
            refuse "Give a length for each of 1 to 200 inputs."
        for length in lengths do
            if not (length >= 1e-9 && length <= 1e12) then
                refuse (
                    "A length of "
                    + show length
                    + " cannot be used. Give each as a positive share of its input's range, from 1e-9 to 1e12."
                )

    let private checkTarget (target: float) : unit =
        if not (target >= LeastTarget && target < 1.0) then
            refuse (
                "A target of "
                + show target
                + " is out of reach. It is a share of the field's sd, from "
                + show LeastTarget
                + " to below 1, such as 0.05."
            )

    let private checkRuns (runs: int) : unit =
        if runs < 1 || runs > MostRuns then
            refuse ("The number of runs must be from 1 to " + string MostRuns + ".")

    /// The length l that a parameter of Harari et al. stands for: theta in exp(-d^2 / theta) or exp(-d^p / theta), or phi
    /// in the Matern argument 2 sqrt(nu) d / phi.
    let lengthOfHarari (kernel: Kernel) (parameter: float) : float =
        match kernel.Shape with
        | KernelShape.Gaussian -> sqrt (0.5 * parameter)
        | KernelShape.PowerExponential power -> parameter ** (1.0 / power)
        | KernelShape.FreePower -> nan
        | KernelShape.Matern _ -> parameter / sqrt 2.0

    /// The inverse of `lengthOfHarari`.
    let harariOfLength (kernel: Kernel) (length: float) : float =
        match kernel.Shape with
        | KernelShape.Gaussian -> 2.0 * length * length
        | KernelShape.PowerExponential power -> length ** power
        | KernelShape.FreePower -> nan
        | KernelShape.Matern _ -> length * sqrt 2.0

    let private spectra (kernel: Kernel) (lengths: float[]) : (int -> float)[] =
        check kernel lengths
        let above = Spectrum.tail kernel
        let made = dict [ for length in Array.distinct lengths -> length, Spectrum.create kernel above 400 length ]
        lengths |> Array.map (fun length -> made[length])

    /// The bound after 1, 2... runs, until it meets the target or there are `most`. Products of eigenvalues leave a heap
    /// in order. Each is known by its last input with a rank above 0, and has at most three successors: that rank raised,
    /// the next input's raised to 1, and a rank of 1 moved on to the next input.
    let private curve (spectra: (int -> float)[]) (target: float) (most: int) : float[] =
        let sorted = spectra |> Array.sortBy (fun spectrum -> -spectrum 1 / spectrum 0)
        let known = sorted |> Array.map (fun _ -> ResizeArray [ 1.0 ])
        let ratio (input: int) (rank: int) =
            if rank = known[input].Count then
                known[input].Add(sorted[input] rank / sorted[input] 0)
            known[input][rank]
        let heap, bounds = PriorityQueue<struct (float * int * int), float>(), ResizeArray<float>()
        let offer (others: float) (input: int) (rank: int) =
            if input < sorted.Length then
                heap.Enqueue(struct (others, input, rank), -others * ratio input rank)
        let largest = sorted |> Array.fold (fun product spectrum -> product * spectrum 0) 1.0
        let mutable left = 1.0 - largest
        bounds.Add(sqrt (max 0.0 left))
        offer largest 0 1
        while bounds.Count < most && bounds[bounds.Count - 1] > target do
            let struct (others, input, rank) = heap.Dequeue()
            let value = others * ratio input rank
            left <- left - value
            bounds.Add(sqrt (max 0.0 left))
            offer others input (rank + 1)
            offer value (input + 1) 1
            if rank = 1 then
                offer others (input + 1) 1
        bounds.ToArray()

    /// The bound after each number of runs from 1 to `runs`.
    let internal bounds (kernel: Kernel) (lengths: float[]) (runs: int) : float[] =
        checkRuns runs
        curve (spectra kernel lengths) -1.0 runs

    /// The least RAUV that any design of this many runs can have.
    let rauvFor (kernel: Kernel) (lengths: float[]) (runs: int) : Result<float, string> =
        attempt (fun () -> Array.last (bounds kernel lengths runs))

    /// The fewest runs that can reach the target, and their bound. Past a million runs it is an `Error`.
    let runsFor (kernel: Kernel) (lengths: float[]) (target: float) : Result<int * float, string> =
        attempt (fun () ->
            checkTarget target
            let found = curve (spectra kernel lengths) target MostRuns
            if Array.last found > target then
                refuse (
                    "A RAUV of "
                    + show target
                    + " is out of reach: it needs more than "
                    + string MostRuns
                    + " runs, which leave at least "
                    + show (Array.last found)
                    + ". Raise the target, or hold the least important inputs fixed."
                )
            found.Length, Array.last found)

    /// The shortest length, the same for all inputs, at which this many runs can reach the target.
    let lengthFor
        (execution: Execution)
        (kernel: Kernel)
        (inputs: int)
        (runs: int)
        (target: float)
        : Result<float, string> =
        attempt (fun () ->
            checkTarget target
            checkRuns runs
            let excess (logLength: float) =
                execution.Cancellation.ThrowIfCancellationRequested()
                log (
                    1e-9 + Array.last (bounds kernel (Array.create (Math.Clamp(inputs, 0, 201)) (exp logLength)) runs)
                )
                - log (1e-9 + target)
            let rec bracket (near: float) (step: float) =
                if abs (near + step) > 20.0 then
                    refuse (
                        "No length from 1e-8 to 1e8 gives "
                        + string runs
                        + " runs a RAUV of "
                        + show target
                        + ". Change the runs or the target."
                    )
                elif (excess (near + step) > 0.0) = (step > 0.0) then
                    bracket (near + step) step
                else
                    min near (near + step), max near (near + step)
            let low, high = bracket 0.0 (if excess 0.0 > 0.0 then 1.5 else -1.5)
            // A hair longer than the root, so that the length meets the target when it is given back.
            match MathNet.Numerics.RootFinding.Brent.TryFindRoot(Func<float, float> excess, low, high, 1e-7, 60) with
            | _, root -> exp (root + 1e-6))

    /// The runs needed for each of many draws of the lengths, sorted, with `MostRobustRuns` + 1 for more. Each input's
    /// function gives its length at a probability. There are fewer draws where each is costly.
    let internal sizes
        (execution: Execution)
        (seed: int)
        (kernel: Kernel)
        (lengths: (float -> float)[])
        (target: float)
        (quantile: float)
        (draws: int)
        : int[] =
        checkTarget target
        check kernel (lengths |> Array.map (fun length -> length 0.0))
        check kernel (lengths |> Array.map (fun length -> length 1.0))
        if not (quantile > 0.0 && quantile < 1.0) || draws < 20 || draws > 1000000 then
            refuse "The quantile must lie between 0 and 1, and the draws be from 20 to 1000000."
        let strata, above, point = 400, Spectrum.tail kernel, QuasiRandom.halton (Seed.create seed) lengths.Length
        let made = Collections.Concurrent.ConcurrentDictionary<float, int -> float>()
        let spectrum (length: float -> float) (share: float) =
            made.GetOrAdd(
                length ((floor (share * float strata) + 0.5) / float strata),
                Func<float, int -> float>(fun value -> Spectrum.create kernel above 130 value)
            )
        let size (draw: int) =
            let found = curve (Array.map2 spectrum lengths (point draw)) target MostRobustRuns
            if Array.last found > target then MostRobustRuns + 1 else found.Length
        let pilot = Execution.init execution 20 size
        let beyond = pilot |> Array.averageBy (fun runs -> if runs > MostRobustRuns then 1.0 else 0.0)
        let count =
            if beyond > 1.3 - quantile then
                20
            else
                min draws (max 200 (int (2e7 / Array.averageBy float pilot)))
        let all =
            Array.append pilot (Execution.mapReporting execution "Drawing lengths" size [| 20 .. count - 1 |])
            |> Array.sort
        if all[int (ceil (quantile * float count)) - 1] > MostRobustRuns then
            refuse (
                "A RAUV of "
                + show target
                + " is out of reach: too many of these lengths need more than "
                + string MostRobustRuns
                + " runs. Raise the target or the ranges' low ends."
            )
        all

    let internal quantileOf (sorted: int[]) (quantile: float) : int =
        sorted[int (ceil (quantile * float sorted.Length)) - 1]

    /// The runs that suffice with this probability, when each length is uniform between two values.
    let robustRuns
        (execution: Execution)
        (seed: int)
        (kernel: Kernel)
        (ranges: (float * float)[])
        (target: float)
        (quantile: float)
        : Result<int, string> =
        attempt (fun () ->
            let lengths = ranges |> Array.map (fun (low, high) share -> low + share * (high - low))
            quantileOf (sizes execution seed kernel lengths target quantile 10000) quantile)

    /// Draws of a field of one input and sd 1, at these places.
    let internal samplePaths (seed: int) (kernel: Kernel) (length: float) (places: float[]) (count: int) : float[][] =
        let correlations, generator =
            Kernel.matrix Workspace.Lasting kernel [| length |] [| places |] [| places |], Generator(Seed.create seed)
        let root = Option.get (Cholesky.regularised Workspace.Lasting 1e-10 correlations)
        Array.init count (fun _ -> Cholesky.colour root (generator.Normals places.Length))
