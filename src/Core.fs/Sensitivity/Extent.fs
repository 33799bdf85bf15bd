namespace Calib.Core

open System

/// The range of one input, over which it is uniform on a linear or a logarithmic scale.
type Extent =
    internal
        {
            Input: string
            From: float
            Until: float
            Logarithmic: bool
            /// The input is a category's place, a whole number below `Until`.
            Whole: bool
        }

/// Makes extents, and maps them to and from 0 to 1.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Extent =
    let private create (logarithmic: bool) (name: string) (low: float) (high: float) : Result<Extent, string> =
        if not (low < high && Double.IsFinite(high - low)) then
            Error(
                "The range of '"
                + name
                + "' runs from "
                + showExactly low
                + " to "
                + showExactly high
                + ". Give a finite low end, and then a higher one."
            )
        elif logarithmic && low <= 0.0 then
            Error("The range of '" + name + "' is logarithmic, so it must start above 0.")
        else
            Ok { Input = name; From = low; Until = high; Logarithmic = logarithmic; Whole = false }

    /// An input that is uniform between two values.
    let linear (name: string) (low: float) (high: float) : Result<Extent, string> = create false name low high

    /// An input whose logarithm is uniform.
    let logarithmic (name: string) (low: float) (high: float) : Result<Extent, string> = create true name low high

    /// A category, each of whose levels is equally likely. Its values are their places, from 0.
    let categories (name: string) (levels: int) : Result<Extent, string> =
        create false name 0.0 (float levels) |> Result.map (fun extent -> { extent with Whole = true })

    /// The value this share of the way along.
    let internal at (extent: Extent) (share: float) : float =
        if extent.Logarithmic then extent.From * exp (share * log (extent.Until / extent.From))
        elif extent.Whole then min (extent.Until - 1.0) (floor (share * extent.Until))
        else extent.From + share * (extent.Until - extent.From)

    /// The inverse of `at`.
    let internal share (extent: Extent) (value: float) : float =
        if extent.Logarithmic then
            log (value / extent.From) / log (extent.Until / extent.From)
        else
            (value - extent.From) / (extent.Until - extent.From)

    /// Refuses none, too many, and two of one name.
    let internal check (extents: Extent seq) : Extent[] =
        let all = Array.ofSeq extents
        if all.Length = 0 || all.Length > 200 then
            refuse "Give from 1 to 200 ranges, as in [[range a=0:1]]."
        for name, count in all |> Array.countBy (fun extent -> extent.Input) do
            if count > 1 then
                refuse ("The range of '" + name + "' is given twice. Keep one.")
        all
