namespace Calib.Core

/// An unnormalised posterior of hyperparameters, in coordinates such as logarithms where 1 is a long way.
[<NoEquality; NoComparison>]
type internal Target =
    {
        /// Minus infinity where it is undefined. Safe to call from several threads.
        LogDensity: float[] -> float
        /// The coordinates along which `Section` saves work.
        Cheap: int[]
        /// The same density, for points that differ from the given one in cheap coordinates only.
        Section: float[] -> (float[] -> float)
        /// About how many evaluations are worth their cost. It follows the problem's size, never the clock.
        Effort: int
    }

/// A local maximum, with the factor U' U of minus the Hessian there.
[<NoEquality; NoComparison>]
type internal Mode = { Point: float[]; LogDensity: float; Precision: Matrix }

/// A posterior as weighted points.
[<NoEquality; NoComparison>]
type internal WeightedNodes =
    {
        Points: float[][]
        /// They sum to one.
        Weights: float[]
        /// The logarithm of the density's integral.
        LogEvidence: float
        /// One for each coordinate.
        Marginals: Mixture[]
        /// The rule's name, for the user.
        Rule: string
        /// The rule's estimate of its own relative error; NaN where it has none.
        Error: float
    }

/// Finds and measures the modes of a target.
[<RequireQualifiedAccess>]
module internal Modes =
    /// No direction counts as flatter than this sd.
    [<Literal>]
    let private WidestSd = 3.0

    let shift (point: float[]) (coordinate: int) (step: float) : float[] =
        Array.updateAt coordinate (point[coordinate] + step) point

    let private forwardGradient (target: Target) (here: Optimum) : float[] =
        let step = 1e-5
        let along = if target.Cheap.Length > 1 then target.Section here.Point else target.LogDensity
        Array.init here.Point.Length (fun i ->
            let density = if Array.contains i target.Cheap then along else target.LogDensity
            let slope = (density (shift here.Point i step) - here.Value) / step
            if System.Double.IsFinite slope then slope else 0.0)

    /// The distinct local optima among searches that ended within 12 of the best, best first.
    let distinct (ends: Optimum[]) : Optimum[] =
        let sorted =
            ends
            |> Array.filter (fun found -> System.Double.IsFinite found.Value)
            |> Array.sortBy (fun found -> -found.Value)
        let isNew (index: int) (found: Optimum) =
            found.Value > sorted[0].Value - 12.0
            && Array.take index sorted
               |> Array.forall (fun better -> Vector.largest (Vector.minus better.Point found.Point) > 0.5)
        sorted |> Array.indexed |> Array.filter (fun (index, found) -> isNew index found) |> Array.map snd

    /// Climbs with gradients by differences, until a step would gain under `tolerance`.
    let climb (target: Target) (tolerance: float) (start: float[]) : Optimum =
        Optimise.maximise target.LogDensity (forwardGradient target) tolerance start

    /// Climbs from each start.
    let search (execution: Execution) (target: Target) (starts: float[][]) : Optimum[] =
        distinct (Execution.map execution (climb target 1e-4) starts)

    /// The gradient and minus the Hessian, by central differences.
    let private curvature (execution: Execution) (target: Target) (here: Optimum) (steps: float[]) : float[] * Matrix =
        let size = steps.Length
        let pairs = Array.init size (fun i -> Array.init (i + 1) (fun j -> struct (i, j))) |> Array.concat
        let values =
            Execution.init execution (2 * pairs.Length) (fun k ->
                let struct (i, j) = pairs[k / 2]
                let sign = if k % 2 = 0 then 1.0 else -1.0
                let moved = shift here.Point i (sign * steps[i])
                let value = target.LogDensity(if i = j then moved else shift moved j (sign * steps[j])) - here.Value
                if System.Double.IsFinite value then value else -10.0)
        let place (i: int) (j: int) = max i j * (max i j + 1) + 2 * min i j
        let drop (i: int) (j: int) = -values[place i j] - values[place i j + 1]
        Array.init size (fun i -> (values[place i i] - values[place i i + 1]) / (2.0 * steps[i])),
        Matrix.init size size (fun i j ->
            (if i = j then drop i i else 0.5 * (drop i j - drop i i - drop j j)) / (steps[i] * steps[j]))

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
    let polish (execution: Execution) (target: Target) (start: float[]) : Mode =
        let rec iterate (here: Optimum) (steps: float[]) (left: int) =
            let gradient, precision = curvature execution target here steps
            let root = bounded precision
            let step = Optimise.limited 1.0 (Cholesky.solve root gradient)
            let gain = Vector.dot step gradient
            let suited =
                Matrix.diagonal precision
                |> Array.map (fun c -> System.Math.Clamp(0.2 / sqrt (max c 1.0), 1e-4, 0.1))
            let tooLong = Array.exists2 (fun used wanted -> used > 4.0 * wanted) steps suited
            match (if gain > 1e-4 then Optimise.climb target.LogDensity here step gain else None) with
            | Some next when left > 0 && (gain > 0.05 || tooLong) -> iterate next suited (left - 1)
            | None when left > 0 && tooLong -> iterate here suited (left - 1)
            | next ->
                let best = defaultArg next here
                { Point = best.Point; LogDensity = best.Value; Precision = root }
        iterate { Point = start; Value = target.LogDensity start } (Array.create start.Length 0.01) 25

    /// The best point with one coordinate held well below the mode, if the density there still counts. A peak can
    /// stand on a long low shelf that holds much of the mass, and that no search finds because it is not a maximum.
    let shelf (execution: Execution) (target: Target) (coordinate: int) (mode: Mode) : Mode option =
        let place = Array.insertAt coordinate (mode.Point[coordinate] - 1.5)
        let rest = { target with LogDensity = place >> target.LogDensity; Cheap = [||] }
        let found = climb rest 1e-2 (Array.removeAt coordinate mode.Point)
        if found.Value > mode.LogDensity - 9.0 then
            let here = { found with Point = place found.Point }
            let _, precision = curvature execution target here (Array.create here.Point.Length 0.02)
            Some { Point = here.Point; LogDensity = here.Value; Precision = bounded precision }
        else
            None

    let covariance (mode: Mode) : Matrix = Cholesky.inverse Workspace.Lasting mode.Precision

    /// Laplace's approximation of the integral around a mode.
    let logMass (mode: Mode) : float =
        mode.LogDensity
        + 0.5
          * (float mode.Point.Length * Gauss.LogTwoPi - Cholesky.logDeterminant mode.Precision mode.Point.Length)

    /// Polishes optima, and keeps those that are distinct and hold a share of the mass, greatest first.
    let measure (execution: Execution) (target: Target) (optima: Optimum[]) : Mode[] =
        let modes = optima |> Array.truncate 4 |> Array.map (fun found -> polish execution target found.Point)
        distinct (modes |> Array.map (fun mode -> { Point = mode.Point; Value = logMass mode }))
        |> Array.map (fun kept -> modes |> Array.find (fun mode -> obj.ReferenceEquals(mode.Point, kept.Point)))

    /// The factor of the precision of some coordinates given the rest.
    let conditional (mode: Mode) (coordinates: int[]) : Matrix =
        let full = Matrix(mode.Point.Length, mode.Point.Length)
        Product.addGram 1.0 mode.Precision full
        let root = Matrix.init coordinates.Length coordinates.Length (fun i j -> full[coordinates[i], coordinates[j]])
        Cholesky.factor root |> ignore
        root
