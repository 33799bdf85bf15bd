namespace Calib.Core

open System.Numerics

/// The logarithm of an unnormalised density, over coordinates in which 1 is a long way, such as logarithms.
[<NoEquality; NoComparison>]
type LogDensity =
    internal
        {
            /// Minus infinity where it is undefined. Safe to call from several threads.
            At: float[] -> float
            /// The values at as many points as a vector has lanes, or fewer, where that costs little more than one.
            Lanes: (float[][] -> float[]) option
            /// The value with its gradient. The gradient is not read where the value is not finite.
            Gradient: (float[] -> float * float[]) option
            /// What a value with its gradient costs, in evaluations of the value alone.
            GradientCost: float
            /// The coordinates along which `Section` saves work.
            Cheap: int[]
            /// The same density, for points that differ from the given one in cheap coordinates only. It serves for as
            /// long as the workspace does.
            Section: Workspace -> float[] -> (float[] -> float)
            /// About how many evaluations are worth their cost. It follows the problem's size, never the clock.
            Effort: int
        }

/// Makes `LogDensity` values.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module LogDensity =
    /// Enough evaluations to integrate a dozen coordinates to a few percent.
    [<Literal>]
    let private StandardEffort = 20000

    /// About what differentiating in reverse costs, whatever the number of coordinates.
    [<Literal>]
    let private StandardGradientCost = 3.0

    let private defined (value: float) : float = if System.Double.IsFinite value then value else -infinity

    /// From a function that several threads may call at once. Where its value is not finite the density is zero.
    let create (logDensity: float[] -> float) : LogDensity =
        let at = logDensity >> defined
        { At = at
          Lanes = None
          Gradient = None
          GradientCost = StandardGradientCost
          Cheap = [||]
          Section = (fun _ _ -> at)
          Effort = StandardEffort }

    /// From a function of as many points as a vector has lanes, or fewer.
    let internal ofLanes (logDensities: float[][] -> float[]) : LogDensity =
        { create (fun point -> (logDensities [| point |])[0]) with
            Lanes = Some(logDensities >> Array.map defined) }

    /// Adds a function that gives the same value together with its gradient. Searches and samplers then use it.
    let withGradient (valueAndGradient: float[] -> float * float[]) (density: LogDensity) : LogDensity =
        let guarded (point: float[]) =
            let value, gradient = valueAndGradient point
            if System.Double.IsFinite value && gradient.Length <> point.Length then
                refuse $"The gradient has {gradient.Length} entries, where the point has {point.Length}."
            defined value, gradient
        { density with Gradient = Some guarded }

    /// Says what a value with its gradient costs, in evaluations of the value alone. The default is 3.
    let withGradientCost (evaluations: float) (density: LogDensity) : LogDensity =
        if not (evaluations >= 1.0 && evaluations < infinity) then
            invalidArg (nameof evaluations) "A gradient costs at least one evaluation."
        { density with GradientCost = evaluations }

    let internal withEffort (evaluations: int) (density: LogDensity) : LogDensity =
        { density with Effort = evaluations }

    /// Says that a point's section is a faster density for points that differ from it in the `cheap` coordinates only.
    let internal withSection
        (cheap: int[])
        (section: Workspace -> float[] -> float[] -> float)
        (density: LogDensity)
        : LogDensity =
        { density with Cheap = cheap; Section = section }

    /// The values at some points. Those that differ in cheap coordinates only share a section.
    let internal atEach (execution: Execution) (density: LogDensity) (points: float[][]) : float[] =
        let costly (index: int) =
            points[index] |> Array.mapi (fun k value -> if Array.contains k density.Cheap then 0.0 else value)
        let ofGroup (_, indices: int[]) =
            use workspace = new Workspace(true)
            let at = if indices.Length > 1 then density.Section workspace points[indices[0]] else density.At
            indices |> Array.map (fun index -> index, at points[index])
        match density.Lanes with
        | Some lanes -> Array.concat (Execution.map execution lanes (Array.chunkBySize Vector<float>.Count points))
        | None when density.Cheap.Length = 0 -> Execution.map execution density.At points
        | None ->
            Array.groupBy costly (Array.init points.Length id)
            |> Execution.map execution ofGroup
            |> Array.concat
            |> Array.sortBy fst
            |> Array.map snd

    /// The density over other coordinates. `place` is affine, and `pull` multiplies by the transpose of its matrix.
    let internal through (place: float[] -> float[]) (pull: float[] -> float[]) (density: LogDensity) : LogDensity =
        let pulled (gradient: float[] -> float * float[]) (point: float[]) =
            match gradient (place point) with
            | value, slope when value > -infinity -> value, pull slope
            | undefined -> undefined
        { create (place >> density.At) with
            Lanes = density.Lanes |> Option.map (fun lanes -> Array.map place >> lanes)
            Gradient = Option.map pulled density.Gradient
            GradientCost = density.GradientCost
            Effort = density.Effort }

    /// The density of some coordinates, with the others held where they are in `point`.
    let internal along (coordinates: int[]) (point: float[]) (density: LogDensity) : LogDensity =
        through (fun values -> Vector.replace coordinates values point) (Indices.pick coordinates) density
