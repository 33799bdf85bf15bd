namespace Calib.Core

open MathNet.Numerics.LinearAlgebra

/// Runs of a simulator that each give every output at every time.
[<NoEquality; NoComparison>]
type internal OutputTable =
    {
        RunCoding: InputCoding
        /// One array for each input, with a value for each run.
        Design: float[][]
        OutputNames: string[]
        Times: (string * float[]) option
        /// By output, time and run.
        Cells: float[][][]
        /// By output and time, the sd of an error that the cells themselves have; empty for none.
        CellErrors: float[][]
    }

/// A surrogate before its parameters are named, with what its making found.
[<NoEquality; NoComparison>]
type internal Emulators =
    {
        Made: FittedSurrogate
        /// Each output's values in the runs.
        Reached: float[][]
        Doubts: Warning list
        Remarks: string list
    }

/// The principal components of a simulator's outputs, with an emulator for the weight of each (Higdon et al. 2008).
[<RequireQualifiedAccess>]
module internal OutputBasis =
    /// Components are emulated until they leave less than this share of the variance: a thousandth of the sd.
    [<Literal>]
    let private Unemulated = 1e-6

    /// Or until they leave less than this share of what their own emulators miss.
    [<Literal>]
    let private Slight = 0.1

    [<Literal>]
    let private MostEmulated = 16

    /// An emulator that misses over this share of its component's variance adds cost and ripples, and little else.
    [<Literal>]
    let private Unpredictable = 0.5

    /// They are fitted this many at a time, whatever the threads, so that the result does not depend on those.
    [<Literal>]
    let private Batch = 2

    /// Components past those are kept as errors, up to this many in all.
    [<Literal>]
    let private MostComponents = 40

    /// A component with less of the variance than this is rounding.
    [<Literal>]
    let private Rounding = 1e-13

    /// Gram and Schmidt's process, twice over so that rounding leaves the vectors orthogonal.
    let private orthonormal (vectors: float[][]) : float[][] =
        let kept = ResizeArray<float[]>()
        let without (vector: float[]) =
            kept |> Seq.fold (fun rest other -> Vector.plus rest -(Vector.dot rest other) other) vector
        for vector in vectors do
            let rest = without (without vector)
            if Vector.squares rest > Rounding * Rounding * Vector.squares vector then
                kept.Add(Vector.scaled (1.0 / sqrt (Vector.squares rest)) rest)
        kept.ToArray()

    /// The leading components of centred cells, by subspace iteration (Halko, Martinsson and Tropp 2011): for each, its
    /// variance, its weight in each run at unit variance, and its loading on each cell.
    let components (cells: float[][]) : (float * float[] * float[])[] =
        let runs = cells[0].Length
        let generator = Generator(Seed.create 1)
        let onCells (weights: float[]) = Array.map (Vector.dot weights) cells
        let onRuns (loadings: float[]) = Array.fold2 Vector.plus (Array.zeroCreate runs) loadings cells
        let start = Array.init (min MostComponents cells.Length) (fun _ -> generator.Normals cells.Length)
        let basis =
            [ 1..3 ]
            |> List.fold
                (fun vectors _ -> vectors |> Array.map onRuns |> orthonormal |> Array.map onCells |> orthonormal)
                start
        let weights = Array.map onRuns basis
        let gram =
            CreateMatrix.Dense(basis.Length, basis.Length, fun a b -> Vector.dot weights[a] weights[b] / float runs)
        let decomposed = gram.Evd Symmetricity.Symmetric
        [| for k in basis.Length - 1 .. -1 .. 0 do
               let variance = decomposed.EigenValues[k].Real
               let turned (vectors: float[][]) =
                   Array.fold2
                       Vector.plus
                       (Array.zeroCreate vectors[0].Length)
                       (decomposed.EigenVectors.Column(k).ToArray())
                       vectors
               if variance > Rounding * gram.Trace() then
                   let sd = float (sign (Array.maxBy abs (turned basis))) * sqrt variance
                   variance, Vector.scaled (1.0 / sd) (turned weights), Vector.scaled sd (turned basis) |]

    /// Where no run is repeated, what looks like noise is detail of the simulator that the emulator misses.
    let asError (surface: ResponseSurface) : ResponseSurface =
        if Array.sum surface.Process.Sites.Repeats > 0.0 || Array.exists ((<) 0.0) surface.Process.Sites.Known then
            surface
        else
            { surface with
                Unexplained = surface.Unexplained + surface.NoiseVariance
                NoiseVariance = 0.0 }

    let emulate (execution: Execution) (model: EmulatorModel) (table: OutputTable) : Emulators =
        let count = table.Cells[0].Length
        let isLog (cells: float[][]) =
            Array.forall (fun values -> Array.min values > 0.0) cells
            && Scales.isLogResponse execution model table.RunCoding table.Design (Array.last cells)
        let logs = table.Cells |> Array.map (fun cells -> table.CellErrors.Length = 0 && isLog cells)
        let working =
            Array.map2 (fun onLogs cells -> if onLogs then Array.map (Array.map log) cells else cells) logs table.Cells
        let units = working |> Array.map (fun cells -> sqrt (Array.averageBy Statistics.variance cells))
        if Array.max units = 0.0 then
            refuse
                "Every run gives the same outputs, so the runs say nothing of the parameters. Check that the right columns are named."
        let standard (unit: float) (values: float[]) =
            let mean = Statistics.mean values
            values |> Array.map (fun value -> if unit > 0.0 then (value - mean) / unit else 0.0)
        let all = components (Array.concat (Array.map2 (standard >> Array.map) units working))
        let variances = all |> Array.map (fun (variance, _, _) -> variance)
        let shares = Vector.scaled (1.0 / Array.sum variances) variances
        let left = Array.scanBack (+) shares 0.0
        let points = InputCoding.apply table.RunCoding table.Design
        let fit (k: int) =
            let _, weights, _ = all[k]
            let found =
                SurfaceFit.fit
                    (Execution.inner execution)
                    model
                    { Coding = table.RunCoding; Points = points; Response = weights; Variances = [||] }
            let error =
                (SurfaceFindings.validate (found.Emulation.LeaveOneOut()) found.Problem.Sites.Responses[0])
                    .RelativeError
            // The factors of a large fit are let go at once.
            asError found.Emulation.Surface, min 1.0 (error * error) * shares[k]
        let rec extend (sofar: (ResponseSurface * float)[]) =
            let next = sofar.Length
            if next >= min MostEmulated all.Length || left[next] < max Unemulated (Slight * Array.sumBy snd sofar) then
                sofar
            else
                execution.Report "Emulating the outputs" (float next / float (min MostEmulated all.Length))
                extend (Array.append sofar (Execution.init execution (min Batch (all.Length - next)) ((+) next >> fit)))
        let tried, missed = Array.unzip (extend [||])
        let isWorthwhile (k: int) =
            k = 0 || missed[k] < Unpredictable * shares[k] || shares[k] - missed[k] > Slight * Array.sum missed
        let kept = Indices.indicesWhere tried.Length isWorthwhile
        let others = Array.except kept (Array.init all.Length id)
        let surfaces = Indices.pick kept tried
        let output (r: int) (name: string) =
            { Output = name
              IsLog = logs[r]
              Offsets = Array.map Statistics.mean working[r]
              Loadings =
                Array.append
                    (Indices.pick (Array.append kept others) all
                     |> Array.map (fun (_, _, loadings) ->
                         Vector.scaled units[r] (Array.sub loadings (r * count) count)))
                    (table.CellErrors |> Array.mapi (fun other sds -> if other = r then sds else Array.zeroCreate count))
              Centre = 0.0
              Unit = 1.0 }
        let error = sqrt (Array.sum (Indices.pick kept missed) + Array.sum (Indices.pick others shares))
        { Made =
            { Parameters = [||]
              Clock = table.Times
              Outputs = Array.mapi output table.OutputNames
              Terms = surfaces |> Array.map (fun surface -> SurrogateTerm.Bare(table.RunCoding, surface))
              Shared = [||] }
          Reached = Array.map Array.concat table.Cells
          Doubts =
            DesignChecks.warnings execution table.RunCoding surfaces[0].Process.Sites.Points
            @ Option.toList (RunsChecks.coarse error)
          Remarks =
            [ $"The outputs of the {table.Design[0].Length} runs are emulated through {kept.Length} principal components. A run left out is predicted with an error of {SurfaceFindings.percent error} of the runs' sd."
              yield! Scales.notes table.RunCoding false ""
              if Array.contains true logs then
                  $"Emulated on the log scale: {listedBriefly (Indices.pick (Indices.indicesWhere logs.Length (Array.get logs)) table.OutputNames)}." ] }
