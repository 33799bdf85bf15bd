namespace Calib.Core

open System
open MathNet.Numerics

/// The standard normal distribution.
[<RequireQualifiedAccess>]
module internal Gauss =
    [<Literal>]
    let LogTwoPi = 1.8378770664093453

    let density (z: float) : float = 0.3989422804014327 * exp (-0.5 * z * z)

    let logDensity (mean: float) (sd: float) (x: float) : float =
        let z = (x - mean) / sd
        -0.5 * (z * z + LogTwoPi) - log sd

    /// Within this many sds, the distribution is tabulated as Taylor's series about so many points in each sd. So many
    /// terms leave only rounding, even relative to the lower tail.
    [<Literal>]
    let private Reach = 9

    [<Literal>]
    let private PointsPerSd = 32

    [<Literal>]
    let private Terms = 10

    let private exactCdf (z: float) : float = 0.5 * SpecialFunctions.Erfc(-0.7071067811865476 * z)

    /// The series of the distribution about 0, -1/32 and so on. The density's derivatives follow Hermite's recurrence.
    let private series: float[] =
        let table = Array.zeroCreate (Terms * (Reach * PointsPerSd + 1))
        for point in 0 .. Reach * PointsPerSd do
            let z, at = -float point / float PointsPerSd, Terms * point
            table[at] <- exactCdf z
            table[at + 1] <- density z
            for n in 2 .. Terms - 1 do
                table[at + n] <- -(z * table[at + n - 1] + float (n - 2) / float (n - 1) * table[at + n - 2]) / float n
        table

    /// The probability of a value below -|z|, and the density there.
    let inline private tail (z: float) : struct (float * float) =
        let point = int (abs z * float PointsPerSd + 0.5)
        let offset = float point / float PointsPerSd - abs z
        let terms = ReadOnlySpan(series, Terms * point, Terms)
        let mutable value = terms[Terms - 1]
        let mutable slope = 0.0
        for n in Terms - 2 .. -1 .. 0 do
            slope <- Double.MultiplyAddEstimate(slope, offset, value)
            value <- Double.MultiplyAddEstimate(value, offset, terms[n])
        struct (value, slope)

    let cdf (z: float) : float =
        if abs z < float Reach then
            let struct (below, _) = tail z
            if z < 0.0 then below else 1.0 - below
        else
            exactCdf z

    /// The mean of |x|, for a normal x. An sd of 0 is a point.
    let meanSize (mean: float) (sd: float) : float =
        if abs mean < float Reach * sd then
            let struct (below, height) = tail (mean / sd)
            abs mean * (1.0 - 2.0 * below) + 2.0 * sd * height
        else
            abs mean

    /// The middle 85% by one rational function (Wichura 1988), which is what makes drawing normal numbers quick.
    let quantile (p: float) : float =
        let q = p - 0.5
        if abs q <= 0.425 then
            let r = 0.180625 - q * q
            let inline term (coefficient: float) (higher: float) = higher * r + coefficient
            let above =
                2509.0809287301227
                |> term 33430.575583588128
                |> term 67265.770927008701
                |> term 45921.953931549871
                |> term 13731.693765509461
                |> term 1971.5909503065514
                |> term 133.14166789178438
                |> term 3.3871328727963666
            let below =
                5226.4952788528546
                |> term 28729.085735721943
                |> term 39307.895800092711
                |> term 21213.794301586596
                |> term 5394.1960214247511
                |> term 687.18700749205791
                |> term 42.313330701600911
                |> term 1.0
            q * above / below
        else
            -1.4142135623730951 * SpecialFunctions.ErfcInv(2.0 * p)
