namespace Calib.Core

open System

/// What a Latin hypercube is chosen for.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type DesignCriterion =
    /// Nothing: each run is anywhere in its cell.
    | Random
    /// The greatest distance between the closest two runs.
    | Maximin
    /// The least integrated prediction error under a product kernel, with each length a share of its input's range.
    /// A union's case cannot copy what it is given, so make it with `DesignCriterion.imspe`, which does.
    | Imspe of kernel: Kernel * lengths: float[]

/// Makes `DesignCriterion` values.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module DesignCriterion =
    /// `DesignCriterion.Imspe`, with a copy of the lengths.
    let imspe (kernel: Kernel) (lengths: float seq) : DesignCriterion =
        DesignCriterion.Imspe(kernel, Array.ofSeq lengths)

/// Latin hypercubes: each input's range is cut into as many cells as there are runs, and each cell gets one.
[<RequireQualifiedAccess>]
module Design =
    [<Literal>]
    let private MostValues = 20000000

    [<Literal>]
    let private MostSpreadRuns = 100000

    /// Existing runs in the unit cube. A value may lie outside its range.
    let internal shares (extents: Extent[]) (columns: (string * float[]) seq) : float[][] =
        let given = Array.ofSeq columns
        let all = Columns.check (if given.Length = 0 then 0 else (snd given[0]).Length) given
        extents
        |> Array.map (fun extent ->
            let values =
                if all.Length = 0 then
                    [||]
                else
                    Columns.find all extent.Input |> Array.map (Extent.share extent)
            if not (Vector.allFinite values) then
                refuse (
                    "The range of '"
                    + extent.Input
                    + "' is logarithmic, but the design has a value of 0 or less there."
                )
            values)

    /// New values of one input, in cells that the existing ones leave empty, spread evenly among those.
    let private column (generator: Generator) (anywhere: bool) (runs: int) (existing: float[]) : float[] =
        let cells = runs + existing.Length
        let taken = Array.create cells false
        for share in existing do
            if share >= 0.0 && share <= 1.0 then
                taken[min (cells - 1) (int (share * float cells))] <- true
        let empty = Indices.indicesWhere cells (fun cell -> not taken[cell])
        generator.Permutation runs
        |> Array.map (fun k ->
            let cell = empty[int ((float k + 0.5) * float empty.Length / float runs)]
            (float cell + (if anywhere then generator.Uniform() else 0.5)) / float cells)

    /// `runs` more runs for a design, placed with regard to the existing ones, as one column for each extent.
    let extend
        (execution: Execution)
        (seed: int)
        (criterion: DesignCriterion)
        (extents: Extent seq)
        (existing: (string * float[]) seq)
        (runs: int)
        : Result<(string * float[]) list, string> =
        attempt (fun () ->
            let all, root = Extent.check extents, Seed.create seed
            let old = shares all existing
            let held = old[0].Length
            let most, remedy =
                match criterion with
                | DesignCriterion.Random -> min 5000000 (MostValues / all.Length), ""
                | DesignCriterion.Maximin -> MostSpreadRuns, " For more, use [[kind random]]."
                | DesignCriterion.Imspe _ -> Imspe.MostSearchedRuns, " For more, use [[kind maximin]]."
            if runs < 1 || runs > most - held then
                refuse (
                    "This kind of design takes at least 1 new run, and at most "
                    + string most
                    + " in all."
                    + (if runs < 1 then "" else remedy)
                )
            let generator = Generator(Seed.split held root)
            let start =
                old
                |> Array.map (fun values -> Array.append values (column generator criterion.IsRandom runs values))
            let spread () = Maximin.improve execution (Seed.split -1 root) held start
            let design =
                match criterion with
                | DesignCriterion.Random -> start
                | DesignCriterion.Maximin -> spread ()
                | DesignCriterion.Imspe(kernel, given) ->
                    let lengths = Array.copy given
                    if lengths.Length <> all.Length then
                        refuse (
                            "There are "
                            + string lengths.Length
                            + " lengths for "
                            + string all.Length
                            + " ranges. Give one for each."
                        )
                    SampleSize.check kernel lengths
                    Imspe.improve execution (Seed.split -2 root) kernel lengths held (spread ())
            [ for extent, values in Array.zip all design -> extent.Input, Array.map (Extent.at extent) values[held..] ])

    /// A design of `runs` runs, as one column for each extent.
    let create
        (execution: Execution)
        (seed: int)
        (criterion: DesignCriterion)
        (extents: Extent seq)
        (runs: int)
        : Result<(string * float[]) list, string> =
        extend execution seed criterion extents [] runs

    /// The RAUV of a design over these extents, under a product kernel with each length a share of its input's range.
    let rauv
        (execution: Execution)
        (kernel: Kernel)
        (lengths: float[])
        (extents: Extent seq)
        (design: (string * float[]) seq)
        : Result<float, string> =
        attempt (fun () ->
            let all = Extent.check extents
            if lengths.Length <> all.Length then
                refuse (
                    "There are "
                    + string lengths.Length
                    + " lengths for the design's "
                    + string all.Length
                    + " inputs. Give one for each."
                )
            Imspe.rauv execution kernel lengths (shares all design))

    /// The distance between the closest two points.
    let internal leastDistance (points: float[][]) : float =
        let rows = Kernel.correlator Kernel.gaussian (Array.create points.Length 1.0) points
        let mutable least = infinity
        for i in 1 .. points[0].Length - 1 do
            least <-
                Math.Min(
                    least,
                    Vector.squares (
                        Vector.minus (Points.row points i) (Points.row points (rows.Nearest(points, i, i, 1)).[0])
                    )
                )
        sqrt least
