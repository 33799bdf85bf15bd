/// Properties over FsCheck generators that shrink a failure to a least case, and the generators that tests share.
[<AutoOpen>]
module Core.Tests.Shrinking

open System
open Expecto
open FsCheck
open FsCheck.FSharp

/// A seeded property of the cases that a generator gives.
let forAll (name: string) (runs: int) (cases: Arbitrary<'Case>) (check: 'Case -> unit) =
    let config = { FsCheckConfig.defaultConfig with maxTest = runs; replay = Some(2019UL, 2019UL, None) }
    testPropertyWithConfig config name (Prop.forAll cases check)

/// The same where a case gives sizes and settings, and a stream fills in the many numbers that need not shrink.
let internal forAllFilled
    (name: string)
    (runs: int)
    (cases: Arbitrary<'Case>)
    (check: 'Case -> Calib.Core.Generator -> unit)
    =
    let smaller (case: 'Case, seed: int) = cases.Shrinker case |> Seq.map (fun less -> less, seed)
    forAll
        name
        runs
        (Arb.fromGenShrink (Gen.zip cases.Generator (Gen.choose (0, 1000000)), smaller))
        (fun (case, seed) -> check case (Calib.Core.Generator(Calib.Core.Seed.create seed)))

[<RequireQualifiedAccess>]
module Cases =
    /// A whole number, which shrinks towards the least.
    let count (least: int) (most: int) : Arbitrary<int> =
        let smaller (n: int) =
            [ least; (least + n) / 2; n - 1 ] |> Seq.distinct |> Seq.filter (fun m -> least <= m && m < n)
        Arb.fromGenShrink (Gen.choose (least, most), smaller)

    /// A number, which shrinks to the one nearest zero, and else to fewer decimals.
    let between (low: float) (high: float) : Arbitrary<float> =
        let plainest = Math.Clamp(0.0, low, high)
        let plainer (x: float) =
            plainest :: [ for digits in 0..3 -> Math.Round(x, digits) ]
            |> Seq.takeWhile (fun y -> y <> x)
            |> Seq.filter (fun y -> low <= y && y <= high)
        let numbers = Gen.choose (0, 1000000) |> Gen.map (fun k -> low + (high - low) * float k / 1e6)
        Arb.fromGenShrink (numbers, plainer)

    /// A positive number, even in its logarithm, which shrinks towards 1.
    let size (low: float) (high: float) : Arbitrary<float> =
        between (log10 low) (log10 high)
        |> Arb.convert (fun power -> 10.0 ** power) (fun x -> Math.Round(log10 x, 12))

    /// An array, which shrinks by losing an entry or by shrinking one.
    let array (least: int) (most: int) (entry: Arbitrary<'T>) : Arbitrary<'T[]> =
        let smaller (items: 'T[]) =
            seq {
                if items.Length / 2 >= least && items.Length > 1 then
                    yield Array.take (items.Length / 2) items
                if items.Length > least then
                    for k in 0 .. items.Length - 1 -> Array.removeAt k items
                for k in 0 .. items.Length - 1 do
                    for plainer in entry.Shrinker items[k] -> Array.updateAt k plainer items
            }
        Arb.fromGenShrink (Gen.choose (least, most) |> Gen.bind (fun n -> Gen.arrayOfLength n entry.Generator), smaller)

    let pair (first: Arbitrary<'A>) (second: Arbitrary<'B>) : Arbitrary<'A * 'B> =
        let smaller (a, b) =
            Seq.append (first.Shrinker a |> Seq.map (fun x -> x, b)) (second.Shrinker b |> Seq.map (fun y -> a, y))
        Arb.fromGenShrink (Gen.zip first.Generator second.Generator, smaller)

    let triple (first: Arbitrary<'A>) (second: Arbitrary<'B>) (third: Arbitrary<'C>) : Arbitrary<'A * 'B * 'C> =
        pair first (pair second third)
        |> Arb.convert (fun (a, (b, c)) -> a, b, c) (fun (a, b, c) -> a, (b, c))

    /// One of some values, which shrinks towards the first.
    let oneOf (values: 'T[]) : Arbitrary<'T> =
        count 0 (values.Length - 1)
        |> Arb.convert (Array.get values) (fun value -> Array.IndexOf(values, value))

    /// For `Dense.case`: a kernel with a length for each input, the number of distinct runs, and the two sds.
    let processes: Arbitrary<(Calib.Core.Kernel * float[]) * int * (float * float)> =
        triple
            (pair (oneOf Dense.kernels) (array 2 3 (between 0.2 1.2)))
            (count 16 35)
            (pair (between 0.5 1.5) (between 0.1 0.4))

    /// A mesh from 0, as the widths of its cells, which differ by up to a factor of 100.
    type MeshCase =
        { Widths: float[] }

        member this.Knots: float[] = Array.scan (+) 0.0 this.Widths
        member this.Mesh: Calib.Core.Mesh = ok (Calib.Core.Mesh.create this.Knots)

    /// Shrinks to fewer cells, and to cells of width 1.
    let mesh (mostCells: int) : Arbitrary<MeshCase> =
        array 1 mostCells (size 0.01 1.0)
        |> Arb.convert (fun widths -> { Widths = widths }) (fun case -> case.Widths)
