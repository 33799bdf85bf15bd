namespace Calib.Core

open System

/// Half the mean squared difference between pairs of values, in bins of their distance.
[<Sealed>]
type Variogram internal (pairs: float[], distances: float[], gammas: float[]) =
    /// For each bin that has a pair: how many, their mean distance, and the semivariance.
    member _.Bins: (float * float * float) list = List.ofArray (Array.zip3 pairs distances gammas)

    member internal _.Pairs: float[] = pairs
    member internal _.Distances: float[] = distances
    member internal _.Gammas: float[] = gammas

/// The curve nugget + sill (1 - correlation(distance / length)).
[<Sealed>]
type VariogramCurve internal (kernel: Kernel, nugget: float, sill: float, length: float, misfit: float) =
    /// The correlation's shape.
    member _.Kernel: Kernel = kernel

    /// The noise variance.
    member _.Nugget: float = nugget

    /// The field's variance, also called the partial sill.
    member _.Sill: float = sill

    /// The kernel's length.
    member _.Length: float = length

    /// The semivariance at a distance above 0.
    member _.At(distance: float) : float =
        nugget + sill * (1.0 - Kernel.correlation kernel [| length |] [| 0.0 |] [| distance |])

    member internal _.Misfit: float = misfit

/// Estimates variograms, and fits curves to them.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Variogram =
    [<Literal>]
    let private MostBins = 10000

    /// A curve's length is at most this many times the variogram's last distance.
    [<Literal>]
    let internal LongestLength = 5.0

    /// The diagonal of the box around some points.
    let internal diameter (points: float[][]) : float = sqrt (Vector.squares (Array.map Statistics.span points))

    /// The coordinates and values, once they are known to suit a map.
    let internal check (coordinates: (string * float[]) seq) (values: float[]) : string[] * float[][] * float[] =
        let names, points = Array.unzip (Columns.check values.Length coordinates)
        if names.Length = 0 || names.Length > 10 || values.Length > 100000 then
            refuse "A map or variogram takes 1 to 10 coordinates, named with [[inputs]], and at most 100,000 samples."
        if values.Length < 2 then
            refuse (
                "A map or variogram needs samples from several places, and the rows number "
                + string values.Length
                + ". Add samples."
            )
        if diameter points = 0.0 then
            refuse (
                "All "
                + string values.Length
                + " samples are in one place, so they say nothing of how the field varies. Add samples from elsewhere, or check that [[inputs]] names the coordinates."
            )
        names, points, snd (Columns.check values.Length [ "the response", values ]).[0]

    /// The count, summed distance and summed squared difference of each bin, for some rows against all later ones.
    /// A bin holds its upper bound; the margin keeps a regular grid's distances on that side in any units.
    let private tally
        (width: float)
        (cutoff: float)
        (bins: int)
        (points: float[][])
        (values: float[])
        (first: int)
        (step: int)
        : float[] =
        let sums, along, reach = Array.zeroCreate (3 * bins), points[0], cutoff * (1.0 + 1e-9)
        for i in first..step .. values.Length - 2 do
            let mutable j = i + 1
            while j < values.Length && along[j] - along[i] <= reach do
                let mutable square = 0.0
                for column in points do
                    square <- square + (column[j] - column[i]) * (column[j] - column[i])
                if square <= reach * reach then
                    let distance = sqrt square
                    let at = 3 * min (bins - 1) (int (distance / width * (1.0 - 1e-9)))
                    sums[at] <- sums[at] + 1.0
                    sums[at + 1] <- sums[at + 1] + distance
                    sums[at + 2] <- sums[at + 2] + (values[j] - values[i]) * (values[j] - values[i])
                j <- j + 1
        sums

    /// Matheron's estimator, on the residuals from a least-squares trend. By default the cutoff is a third of the
    /// diagonal of the samples' box, and there are 15 bins.
    let estimate
        (execution: Execution)
        (trend: Trend)
        (width: float option)
        (cutoff: float option)
        (coordinates: (string * float[]) seq)
        (values: float[])
        : Result<Variogram, string> =
        attempt (fun () ->
            let _, given, response = check coordinates values
            let order = Points.order (Array.append given [| response |]) response.Length
            let points, centre = Points.pick order given, Statistics.mean (Array.sort response)
            let cutoff = defaultArg cutoff (max (diameter points / 3.0) (defaultArg width 0.0))
            let width = defaultArg width (cutoff / 15.0)
            let bins = ceil (min cutoff (diameter points) / width * (1.0 - 1e-9))
            if not (width > 0.0 && cutoff > 0.0 && bins <= float MostBins) then
                refuse ("The width and cutoff must be above 0, and make at most " + string MostBins + " bins.")
            let residuals = Matrix.init order.Length 1 (fun i _ -> response[order[i]] - centre)
            if not trend.IsConstant then
                Gls.fit (TrendBasis.matrix (TrendBasis.create trend points) points) residuals |> ignore
            let sums =
                Array.init 32 id
                |> Execution.mapReporting execution "pairing" (fun first ->
                    tally width cutoff (max 1 (int bins)) points (Matrix.column residuals 0) first 32)
                |> Array.reduce (Array.map2 (+))
                |> Array.chunkBySize 3
                |> Array.filter (fun bin -> bin[0] > 0.0)
            if sums.Length = 0 then
                refuse ("No two samples are within the cutoff of " + show cutoff + ". Give a larger [[cutoff]].")
            Variogram(
                Points.row sums 0,
                sums |> Array.map (fun bin -> bin[1] / bin[0]),
                sums |> Array.map (fun bin -> 0.5 * bin[2] / bin[0])
            ))

    /// A variogram from elsewhere: each bin's pairs, distance and semivariance.
    let ofBins (bins: (float * float * float) seq) : Result<Variogram, string> =
        let pairs, distances, gammas = Array.unzip3 (Array.sortBy (fun (_, distance, _) -> distance) (Array.ofSeq bins))
        if
            pairs.Length = 0
            || pairs.Length > MostBins
            || Array.concat [ pairs; distances; gammas ]
               |> Array.exists (fun value -> not (value >= 0.0 && value < infinity))
        then
            Error(
                "A variogram has 1 to "
                + string MostBins
                + " bins, whose pairs, distance and gamma are 0 or more. Correct it."
            )
        else
            Ok(Variogram(pairs, distances, gammas))

    /// The best nugget and sill of 0 or more for one length: the free solution, or else one with either at 0.
    let private atLength
        (kernel: Kernel)
        (weights: float[])
        (distances: float[])
        (gammas: float[])
        (length: float)
        : VariogramCurve =
        let shape =
            (Kernel.matrix Workspace.Lasting kernel [| length |] [| [| 0.0 |] |] [| distances |]).Row(0).ToArray()
            |> Array.map (fun r -> 1.0 - r)
        let average (a: float[]) (b: float[]) = Vector.dot weights (Array.map2 (*) a b)
        let meanShape, meanGamma = Vector.dot weights shape, Vector.dot weights gammas
        let centred = shape |> Array.map (fun value -> value - meanShape)
        let slope = average centred gammas / average centred centred
        [| meanGamma, 0.0
           0.0, average shape gammas / average shape shape
           meanGamma - slope * meanShape, slope |]
        |> Array.filter (fun (nugget, sill) -> nugget >= 0.0 && sill >= 0.0 && sill < infinity)
        |> Array.map (fun (nugget, sill) ->
            let errors = Array.map2 (fun gamma value -> gamma - nugget - sill * value) gammas shape
            VariogramCurve(kernel, nugget, sill, length, average errors errors))
        |> Array.minBy (fun curve -> curve.Misfit)

    /// The curve of least squares, weighted by pairs / distance^2 as in gstat (Pebesma 2004), under the best of some
    /// kernels. Distances count as at least a hundredth of the last, so that near-duplicates do not decide it alone.
    let fit (kernels: Kernel seq) (variogram: Variogram) : Result<VariogramCurve, string> =
        let used =
            Indices.indicesWhere variogram.Pairs.Length (fun k ->
                variogram.Distances[k] > 0.0 && variogram.Pairs[k] > 0.0)
        let distances, gammas = Indices.pick used variogram.Distances, Indices.pick used variogram.Gammas
        if (Array.distinct distances).Length < 3 || Array.max gammas = 0.0 then
            Error "A curve needs a variogram with at least 3 distances above 0, and values that differ."
        else
            let last = Array.max distances
            let weights =
                Statistics.weights (
                    used
                    |> Array.mapi (fun k bin -> log variogram.Pairs[bin] - 2.0 * log (max distances[k] (0.01 * last)))
                )
            let rec zoom (kernel: Kernel) (low: float) (high: float) (rounds: int) =
                let step = (high - low) / 24.0
                let best =
                    Array.init 25 (fun k -> atLength kernel weights distances gammas (exp (low + step * float k)))
                    |> Array.minBy (fun curve -> curve.Misfit)
                if rounds = 0 then
                    best
                else
                    zoom kernel (max low (log best.Length - step)) (min high (log best.Length + step)) (rounds - 1)
            kernels
            |> Seq.map (fun kernel ->
                zoom
                    (if Kernel.hasFreePower kernel then Kernel.withPower 1.5 kernel else kernel)
                    (log (0.3 * Array.min distances))
                    (log (LongestLength * last))
                    4)
            |> Seq.minBy (fun curve -> curve.Misfit)
            |> Ok
