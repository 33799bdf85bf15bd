namespace Calib.Core

open System

/// A local maximum, with the factor U' U of minus the Hessian there.
[<NoEquality; NoComparison>]
type internal Mode = { Point: float[]; LogDensity: float; Precision: Matrix }

/// Finds and measures the modes of a log density.
[<RequireQualifiedAccess>]
module internal Modes =
    /// No direction counts as flatter than this sd.
    [<Literal>]
    let private WidestSd = 3.0

    /// An optimum this far below the best, in log density, holds no mass that matters.
    [<Literal>]
    let private Negligible = 12.0

    /// Optima nearer than this in every coordinate are one.
    [<Literal>]
    let private SamePlace = 0.5

    /// A climb that comes this near to where another ended, in every coordinate, would end there too.
    [<Literal>]
    let private Captured = 0.25

    /// Climbs are made so many at a time, whatever the number of threads, so that no result depends on that.
    [<Literal>]
    let private Abreast = 2

    /// A forward difference over this step is clear of rounding, and good to five figures.
    [<Literal>]
    let private SlopeStep = 1e-5

    /// A search ends when a step promises less than this gain in log density.
    [<Literal>]
    let private Tolerance = 1e-4

    /// After a Newton step that gains less than this, the curvature is not measured again.
    [<Literal>]
    let private SmallGain = 0.05

    /// The curvature is measured over this share of an sd, which averages out a density's own rounding.
    [<Literal>]
    let private CurvatureStep = 0.2

    /// The step over which it is measured first, before any sd is known.
    [<Literal>]
    let private FirstCurvatureStep = 0.01

    /// An undefined neighbour counts as this much lower, so that a mode at an edge is narrow.
    [<Literal>]
    let private EdgeDrop = 10.0

    [<Literal>]
    let private MostNewtonSteps = 25

    /// Measuring a mode costs a Hessian or more.
    [<Literal>]
    let private MostModes = 4

    /// A shelf is looked for this far below the mode in its coordinate: a factor of 4.5 in an sd.
    [<Literal>]
    let private ShelfOffset = 1.5

    /// A shelf is wide, so it counts even this far below the mode in log density.
    [<Literal>]
    let private ShelfDepth = 9.0

    let shift (point: float[]) (coordinate: int) (step: float) : float[] =
        Array.updateAt coordinate (point[coordinate] + step) point

    /// Forward differences. The cheap coordinates' are taken from the end of the first costly one's step, which is as
    /// exact, so that they share its section.
    let private differences (density: LogDensity) (here: Optimum) : float[] =
        let isCheap (k: int) = Array.contains k density.Cheap
        let first = Array.tryFind (isCheap >> not) (Array.init here.Point.Length id)
        let beside = Option.fold (fun point k -> shift point k SlopeStep) here.Point first
        let values =
            Array.init beside.Length (fun k -> shift (if isCheap k then beside else here.Point) k SlopeStep)
            |> LogDensity.atEach Execution.alone density
        let there = Option.fold (fun _ k -> values[k]) here.Value first
        Array.init values.Length (fun k -> (values[k] - (if isCheap k then there else here.Value)) / SlopeStep)

    /// The gradient: the density's own, or by differences.
    let private slope (density: LogDensity) (here: Optimum) : float[] =
        match density.Gradient with
        | Some gradient -> snd (gradient here.Point)
        | None -> differences density here
        |> Array.map (fun entry -> if Double.IsFinite entry then entry else 0.0)

    /// The distinct local optima among the ends of searches, best first, without those that are negligible.
    let distinct (ends: Optimum[]) : Optimum[] =
        let sorted =
            ends
            |> Array.filter (fun found -> Double.IsFinite found.Value)
            |> Array.sortBy (fun found -> -found.Value)
        let isNew (index: int) (found: Optimum) =
            found.Value > sorted[0].Value - Negligible
            && Array.take index sorted
               |> Array.forall (fun better -> Vector.largest (Vector.minus better.Point found.Point) > SamePlace)
        sorted |> Array.indexed |> Array.filter (fun (index, found) -> isNew index found) |> Array.map snd

    /// Climbs until a step would gain under `tolerance`.
    let climb (density: LogDensity) (tolerance: float) (start: float[]) : Optimum =
        Optimise.maximise density.At (slope density) tolerance start

    /// The same from a point whose value is known, with a guess at the inverse of minus the Hessian. Such a guess
    /// makes good steps, so a line search gives up after few `tries`.
    let climbFrom (density: LogDensity) (tolerance: float) (tries: int) (guess: Matrix) (first: Optimum) : Optimum =
        Optimise.maximiseFrom density.At (slope density) tolerance tries guess first

    /// Measures the curvature along each coordinate, and climbs with that gradient. The curvature saves most of the
    /// steps where some coordinates are known far better than others.
    let private climbScaledBy
        (gradient: Optimum -> float[])
        (density: LogDensity)
        (tolerance: float)
        (start: float[])
        : Optimum =
        let step = 10.0 * FirstCurvatureStep
        let sides = Array.init (2 * start.Length) (fun k -> shift start (k / 2) (if k % 2 = 0 then step else -step))
        let values = LogDensity.atEach Execution.alone density (Array.append sides [| start |])
        let here = { Point = start; Value = Array.last values }
        let variance (k: int) =
            let drop = 2.0 * here.Value - values[2 * k] - values[2 * k + 1]
            if drop > step * step && drop < infinity then step * step / drop else 1.0
        let variances = Array.init start.Length variance
        let covariance = Matrix.init start.Length start.Length (fun i j -> if i = j then variances[i] else 0.0)
        Optimise.maximiseFrom density.At gradient tolerance 12 covariance here

    /// As `climb`, with the curvature along each coordinate measured first.
    let climbScaled (density: LogDensity) (tolerance: float) (start: float[]) : Optimum =
        climbScaledBy (slope density) density tolerance start

    /// The same from each start, without the climbs that come up to where an earlier one ended.
    let explore (execution: Execution) (density: LogDensity) (tolerance: float) (starts: float[][]) : Optimum[] =
        let further (ends: Optimum[]) (some: float[][]) =
            let isCaptured (here: Optimum) =
                ends
                |> Array.exists (fun known ->
                    known.Value >= here.Value && Vector.largest (Vector.minus known.Point here.Point) < Captured)
            let gradient (here: Optimum) =
                if isCaptured here then Array.zeroCreate here.Point.Length else slope density here
            Execution.map execution (climbScaledBy gradient density tolerance) some
            |> Array.filter (isCaptured >> not)
            |> Array.append ends
        Array.fold further [||] (Array.chunkBySize Abreast starts)

    /// Climbs from each start.
    let search (execution: Execution) (density: LogDensity) (starts: float[][]) : Optimum[] =
        distinct (Execution.map execution (climb density Tolerance) starts)

    /// The gradient and minus the Hessian, by central differences of the density.
    let private curvatureByValues
        (execution: Execution)
        (density: LogDensity)
        (here: Optimum)
        (steps: float[])
        : float[] * Matrix =
        let size = steps.Length
        let pairs = Array.init size (fun i -> Array.init (i + 1) (fun j -> struct (i, j))) |> Array.concat
        let values =
            Array.init (2 * pairs.Length) (fun k ->
                let struct (i, j) = pairs[k / 2]
                let sign = if k % 2 = 0 then 1.0 else -1.0
                let moved = shift here.Point i (sign * steps[i])
                if i = j then moved else shift moved j (sign * steps[j]))
            |> LogDensity.atEach execution density
            |> Array.map (fun value -> if Double.IsFinite(value - here.Value) then value - here.Value else -EdgeDrop)
        let place (i: int) (j: int) = max i j * (max i j + 1) + 2 * min i j
        let drop (i: int) (j: int) = -values[place i j] - values[place i j + 1]
        let entry (i: int) (j: int) =
            (if i = j then drop i i else 0.5 * (drop i j - drop i i - drop j j)) / (steps[i] * steps[j])
        let gradient = Array.init size (fun i -> (values[place i i] - values[place i i + 1]) / (2.0 * steps[i]))
        gradient, Matrix.init size size entry

    /// Minus the Hessian, by central differences of the gradient. None where a neighbour is undefined.
    let private curvatureByGradients
        (execution: Execution)
        (point: float[])
        (steps: float[])
        (gradient: float[] -> float * float[])
        : Matrix option =
        let size = steps.Length
        let sides =
            Execution.init execution (2 * size) (fun k ->
                gradient (shift point (k / 2) (if k % 2 = 0 then -steps[k / 2] else steps[k / 2])))
        let change (i: int) (j: int) = ((snd sides[2 * i])[j] - (snd sides[2 * i + 1])[j]) / (2.0 * steps[i])
        if sides |> Array.forall (fun (value, entries) -> value > -infinity && Vector.allFinite entries) then
            Some(Matrix.init size size (fun i j -> 0.5 * (change i j + change j i)))
        else
            None

    /// The gradient and minus the Hessian, by whichever differences cost less.
    let curvature (execution: Execution) (density: LogDensity) (here: Optimum) (steps: float[]) : float[] * Matrix =
        density.Gradient
        |> Option.filter (fun _ -> 2.0 * density.GradientCost < float (steps.Length + 1))
        |> Option.bind (curvatureByGradients execution here.Point steps)
        |> Option.map (fun precision -> slope density here, precision)
        |> Option.defaultWith (fun () -> curvatureByValues execution density here steps)

    /// The factor of a precision matrix, with a ridge added if it is indefinite or too flat.
    let bounded (precision: Matrix) : Matrix =
        let ridged (ridge: float) =
            Matrix.init precision.Rows precision.Rows (fun i j -> precision[i, j] + (if i = j then ridge else 0.0))
        let least = 1.0 / (WidestSd * WidestSd)
        let rec tryWith (ridge: float) =
            if Cholesky.factor (ridged (ridge - least)) || ridge > 1e30 then
                ridged ridge
            else
                tryWith (max least (2.0 * ridge))
        let root = tryWith 0.0
        Cholesky.factor root |> ignore
        root

    /// Finishes a search with Newton's steps, and measures the curvature there.
    let polish (execution: Execution) (density: LogDensity) (start: float[]) : Mode =
        let stepFor (precision: float) = Math.Clamp(CurvatureStep / sqrt (max precision 1.0), 1e-4, 0.1)
        let rec iterate (here: Optimum) (steps: float[]) (left: int) =
            let gradient, precision = curvature execution density here steps
            let root = bounded precision
            let step = Optimise.limited 1.0 (Cholesky.solve root gradient)
            let gain = Vector.dot step gradient
            let suited = Array.map stepFor (Matrix.diagonal precision)
            let tooLong = Array.exists2 (fun used wanted -> used > 4.0 * wanted) steps suited
            match (if gain > Tolerance then Optimise.climb density.At here step gain else None) with
            | Some next when left > 0 && (gain > SmallGain || tooLong) -> iterate next suited (left - 1)
            | None when left > 0 && tooLong -> iterate here suited (left - 1)
            | next ->
                let best = defaultArg next here
                { Point = best.Point; LogDensity = best.Value; Precision = root }
        let first = { Point = start; Value = density.At start }
        iterate first (Array.create start.Length FirstCurvatureStep) MostNewtonSteps

    /// A point that stands for a mode, with the curvature there.
    let measuredAt (execution: Execution) (density: LogDensity) (point: float[]) : Mode =
        let here = { Point = point; Value = density.At point }
        let _, precision = curvature execution density here (Array.create point.Length (2.0 * FirstCurvatureStep))
        { Point = point; LogDensity = here.Value; Precision = bounded precision }

    /// The best point with one coordinate held well below the mode, if the density there still counts. A peak can
    /// stand on a long low shelf that holds much of the mass, and that no search finds because it is not a maximum.
    let shelf (execution: Execution) (density: LogDensity) (coordinate: int) (mode: Mode) : Mode option =
        let lowered = shift mode.Point coordinate -ShelfOffset
        let others = Indices.indicesWhere lowered.Length ((<>) coordinate)
        let found = climb (LogDensity.along others lowered density) 1e-2 (Indices.pick others lowered)
        if found.Value > mode.LogDensity - ShelfDepth then
            Some(measuredAt execution density (Vector.replace others found.Point lowered))
        else
            None

    let covariance (mode: Mode) : Matrix = Cholesky.inverse Workspace.Lasting mode.Precision

    /// Laplace's approximation of the integral around a mode.
    let logMass (mode: Mode) : float =
        let size = mode.Point.Length
        mode.LogDensity + 0.5 * (float size * Gauss.LogTwoPi - Cholesky.logDeterminant mode.Precision size)

    /// Polishes optima, and keeps those that are distinct and hold a share of the mass, greatest first.
    let measure (execution: Execution) (density: LogDensity) (optima: Optimum[]) : Mode[] =
        let modes = optima |> Array.truncate MostModes |> Array.map (fun found -> polish execution density found.Point)
        distinct (modes |> Array.map (fun mode -> { Point = mode.Point; Value = logMass mode }))
        |> Array.map (fun kept -> modes |> Array.find (fun mode -> obj.ReferenceEquals(mode.Point, kept.Point)))

    /// The factor of the precision of some coordinates given the rest.
    let conditional (mode: Mode) (coordinates: int[]) : Matrix =
        let full = Matrix(mode.Point.Length, mode.Point.Length)
        Product.addGram 1.0 mode.Precision full
        let root = Matrix.init coordinates.Length coordinates.Length (fun i j -> full[coordinates[i], coordinates[j]])
        Cholesky.factor root |> ignore
        root
