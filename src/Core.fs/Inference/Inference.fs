namespace Calib.Core

/// A local maximum of a log density.
[<Sealed>]
type Peak internal (mode: Mode, scales: float[]) =
    /// Where it is.
    member _.Point: float[] = Array.map2 (*) scales mode.Point

    /// The log density there.
    member _.LogDensity: float = mode.LogDensity

    /// The inverse of minus the Hessian there, by rows.
    member _.Covariance: float[][] =
        let scaled = Modes.covariance mode
        scales
        |> Array.mapi (fun i left -> scales |> Array.mapi (fun j right -> left * scaled[i, j] * right))

/// A density that has been integrated.
[<Sealed>]
type Integral internal (cloud: WeightedNodes, scales: float[], seed: Seed) =
    /// The logarithm of the density's integral.
    member _.LogEvidence: float = cloud.LogEvidence + Array.sumBy log scales

    /// The distribution of each coordinate.
    member _.Marginals: Mixture list =
        [ for scale, marginal in Array.zip scales cloud.Marginals ->
              { marginal with
                  Means = Vector.scaled scale marginal.Means
                  Sds = Vector.scaled scale marginal.Sds } ]

    /// The rule that was used.
    member _.Rule: Quadrature = cloud.Rule

    /// Reasons to doubt the result.
    member _.Warnings: Warning list = Option.toList (Integrator.doubt cloud)

    /// At most so many weights and points that stand for the density, over which to average anything smooth.
    member _.Nodes(most: int) : (float * float[]) list =
        System.ArgumentOutOfRangeException.ThrowIfLessThan(most, 1)
        let points, weights = Nodes.choose seed most cloud
        let total = Array.sum weights
        [ for weight, point in Array.zip weights points -> weight / total, Array.map2 (*) scales point ]

/// Draws of a density by Markov chains. The coordinates are named x0, x1 and so on.
[<Sealed>]
type Samples internal (findings: Findings, divergences: int) =
    /// The distribution of each coordinate, with its R-hat and effective sizes.
    member _.Estimates: Estimate list = List.ofArray findings.Estimates

    /// The draws.
    member _.Draws: Draws = findings.Draws.Value

    /// The trajectories that diverged after warm-up.
    member _.Divergences: int = divergences

    /// Reasons to doubt the result.
    member _.Warnings: Warning list = List.ofArray findings.Warnings

/// Finds the modes of any log density, integrates it and samples it. Each begins by climbing from the given starts,
/// so a mode that no start leads to is missed.
[<RequireQualifiedAccess>]
module Inference =
    /// A coordinate's unit is changed until a unit step bends the log density by at least this much.
    [<Literal>]
    let private LeastBend = 0.25

    /// And by at most this much, which is an sd of a hundredth.
    [<Literal>]
    let private MostBend = 1e4

    /// A unit is doubled or halved at most this often, which covers 18 orders of magnitude each way.
    [<Literal>]
    let private MostDoublings = 60

    /// A mode with a direction wider than this sd is measured again in larger units.
    [<Literal>]
    let private WidestSd = 2.0

    /// A density that is still too wide after so many changes of units is flat.
    [<Literal>]
    let private MostRescalings = 12

    /// The modes, in coordinates that are the user's divided by the scales.
    [<NoEquality; NoComparison>]
    type private Scaled = { Density: LogDensity; Scales: float[]; Found: Mode[] }

    /// Units in which 1 is a long way from this point, as the searches and the rules expect.
    let private scalesAt (density: LogDensity) (point: float[]) : float[] =
        let here = density.At point
        Array.init point.Length (fun k ->
            let bend (unit: float) =
                abs (density.At(Modes.shift point k unit) + density.At(Modes.shift point k -unit) - 2.0 * here)
            let rec change (factor: float) (isDone: float -> bool) (left: int) (unit: float) =
                if left = 0 || isDone (bend unit) then
                    unit
                else
                    change factor isDone (left - 1) (factor * unit)
            change 2.0 (fun found -> found >= LeastBend) MostDoublings 1.0
            |> change 0.5 (fun found -> found <= MostBend) MostDoublings)

    let private measured (execution: Execution) (density: LogDensity) (starts: float[][]) (scales: float[]) : Scaled =
        let scaled = LogDensity.through (Array.map2 (*) scales) (Array.map2 (*) scales) density
        let optima = Modes.search execution scaled (starts |> Array.map (fun start -> Array.map2 (/) start scales))
        { Density = scaled; Scales = scales; Found = Modes.measure execution scaled optima }

    let private isTooWide (mode: Mode) : bool =
        let size = mode.Point.Length
        let excess = Matrix.init size size (fun i j -> if i = j then -1.0 / (WidestSd * WidestSd) else 0.0)
        Product.addGram 1.0 mode.Precision excess
        not (Cholesky.factor excess)

    let private locate (execution: Execution) (density: LogDensity) (starts: float[] seq) : Scaled =
        let given = Array.ofSeq starts
        if
            given.Length = 0
            || given |> Array.exists (fun start -> start.Length = 0 || start.Length <> given[0].Length)
        then
            refuse "Give at least one start, each with the same number of coordinates, and at least one."
        let defined = given |> Array.filter (fun start -> Vector.allFinite start && density.At start > -infinity)
        if defined.Length = 0 then
            refuse "The density is zero or undefined at every start."
        let flat () =
            refuse "The density is flat or rises for ever in some direction, so it has no mode. Add a prior."
        let points (scaled: Scaled) =
            if scaled.Found.Length = 0 then
                flat ()
            else
                scaled.Found |> Array.map (fun mode -> Peak(mode, scaled.Scales).Point)
        let rec widen (left: int) (scaled: Scaled) =
            let from = points scaled
            if not (isTooWide scaled.Found[0]) then
                scaled
            elif left = 0 then
                flat ()
            else
                let sds = Array.map sqrt (Matrix.diagonal (Modes.covariance scaled.Found[0]))
                let largest = Array.max sds
                Array.map2 (fun scale sd -> scale * max 1.0 (3.0 * sd / largest)) scaled.Scales sds
                |> measured execution density from
                |> widen (left - 1)
        let rough = points (measured execution density defined (scalesAt density defined[0]))
        widen MostRescalings (measured execution density rough (scalesAt density rough[0]))

    /// The distinct modes that hold a share of the mass, greatest first, and at most four.
    let modes (execution: Execution) (density: LogDensity) (starts: float[] seq) : Result<Peak list, string> =
        attempt (fun () ->
            let scaled = locate execution density starts
            [ for mode in scaled.Found -> Peak(mode, scaled.Scales) ])

    /// Integrates around the modes. It suits up to a dozen coordinates or so.
    let integrate
        (execution: Execution)
        (seed: int)
        (integration: Integration)
        (density: LogDensity)
        (starts: float[] seq)
        : Result<Integral, string> =
        attempt (fun () ->
            let scaled = locate execution density starts
            let root = Seed.create seed
            let cloud = Integrator.integrate execution (Seed.split 0 root) integration scaled.Density scaled.Found
            Integral(cloud, scaled.Scales, Seed.split 1 root))

    /// Samples by Markov chains that start around the modes. With a gradient it suits hundreds of coordinates.
    let sample
        (execution: Execution)
        (seed: int)
        (sampling: Sampling)
        (density: LogDensity)
        (starts: float[] seq)
        : Result<Samples, string> =
        attempt (fun () ->
            let scaled = locate execution density starts
            let names = Array.init scaled.Scales.Length (fun k -> $"x{k}")
            let hints = { Hints.Standard with Modes = scaled.Found |> Array.map (fun mode -> mode.Point) }
            let record (here: Position<unit>) =
                Array.append (Array.map2 (*) scaled.Scales here.Coordinates) [| here.Height |]
            let run =
                Sampler.run
                    execution
                    (Seed.create seed)
                    sampling
                    hints
                    names
                    (Proposal.ofModes scaled.Found)
                    (fun () -> { ChainModel.ofDensity scaled.Density with Record = record })
            Samples(
                Sampled.findings [| names |> Array.map (fun name -> name, Transform.Identity), run |],
                run.Divergences
            ))
