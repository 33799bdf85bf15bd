namespace Calib.Core

open System

/// A place in a tree of independent random streams. Parallel pieces split it by their index.
[<Struct>]
type internal Seed = { State: uint64 }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Seed =
    [<Literal>]
    let Golden = 0x9E3779B97F4A7C15UL

    /// The output function of SplitMix64 (Steele, Lea and Flood 2014).
    let mix (state: uint64) : uint64 =
        let a = (state ^^^ (state >>> 30)) * 0xBF58476D1CE4E5B9UL
        let b = (a ^^^ (a >>> 27)) * 0x94D049BB133111EBUL
        b ^^^ (b >>> 31)

    let create (seed: int) : Seed = { State = mix (uint64 seed + Golden) }

    let split (index: int) (seed: Seed) : Seed = { State = mix (mix seed.State + Golden * (uint64 index + 1UL)) }

/// The numbers of one stream. It lives inside one routine and is never shared.
[<Sealed>]
type internal Generator(seed: Seed) =
    let mutable state = seed.State

    /// Strictly between 0 and 1.
    member _.Uniform() : float =
        state <- state + Seed.Golden
        (float (Seed.mix state >>> 12) + 0.5) / 4503599627370496.0

    member this.Below(count: int) : int = int (this.Uniform() * float count)

    member this.Normal() : float = Gauss.quantile (this.Uniform())

    member this.Normals(count: int) : float[] = Array.init count (fun _ -> this.Normal())

    member this.Permutation(count: int) : int[] =
        let order = Array.init count id
        for i in count - 1 .. -1 .. 1 do
            let j = this.Below(i + 1)
            let held = order[i]
            order[i] <- order[j]
            order[j] <- held
        order

/// Points that fill the unit cube more evenly than random ones.
[<RequireQualifiedAccess>]
module internal QuasiRandom =
    let private primes (count: int) : int[] =
        let found = ResizeArray<int>()
        let mutable candidate = 2
        while found.Count < count do
            let number = candidate
            if found.TrueForAll(fun prime -> number % prime <> 0) then
                found.Add number
            candidate <- candidate + 1
        found.ToArray()

    /// Halton's sequence with a random permutation for each digit, as in Owen (2017). It gives the point of an index.
    let halton (seed: Seed) (dimension: int) : int -> float[] =
        let generator = Generator seed
        let digits =
            primes dimension
            |> Array.map (fun radix ->
                Array.init (int (ceil (32.0 / Math.Log2(float radix)))) (fun _ -> generator.Permutation radix))
        let coordinate (index: int) (permutations: int[][]) =
            let radix = permutations[0].Length
            let mutable rest = index
            let mutable size = 1.0
            let mutable value = 0.0
            for permutation in permutations do
                size <- size / float radix
                value <- value + size * float permutation[rest % radix]
                rest <- rest / radix
            value + 0.5 * size
        fun index -> Array.map (coordinate index) digits

    /// Standard normal points in opposite pairs (2k, 2k + 1), with unit variance in each coordinate.
    let normalPairs (seed: Seed) (dimension: int) (pairs: int) : float[][] =
        let point = halton seed dimension
        let halves = Array.init pairs (point >> Array.map Gauss.quantile)
        let sizes = Array.init dimension (fun k -> Statistics.rms (Array.map (fun (z: float[]) -> z[k]) halves))
        halves
        |> Array.collect (fun z ->
            let unit = Array.map2 (/) z sizes
            [| unit; Vector.scaled -1.0 unit |])
