namespace Calib.Core

open System

/// Looks for a dependence on direction, by stretching a fitted field. That takes a few likelihoods, and tells which
/// geometries are worth a search.
[<RequireQualifiedAccess>]
module internal Anisotropy =
    /// A trial multiplies one length by this and divides the others, which keeps their product.
    [<Literal>]
    let private Stretch = 1.5

    /// A bold trial stretches the longer length by this as well.
    [<Literal>]
    let private Bolder = 3.0

    /// The log likelihood that a trial must gain.
    [<Literal>]
    let private Promising = 1.0

    /// Directions tried in a plane, over half a turn.
    [<Literal>]
    let private Directions = 6

    /// The profile log likelihood of a field under a geometry.
    type Score = Geometry -> Field -> float

    /// The angle near `angle` at which a field is most likely, by a parabola, and the log of the share of all
    /// directions that is plausible: the price of having chosen one.
    let refine (score: Score) (angle: float) (field: Field) : float * float =
        let step = 0.1
        let at (turn: float) = score (Geometry.Oblique(angle + turn)) field
        let below = at -step
        let above = at step
        let curvature = max 1.0 ((2.0 * at 0.0 - below - above) / (step * step))
        angle + Math.Clamp((above - below) / (2.0 * step * curvature), -2.0 * step, 2.0 * step),
        min 0.0 (log (sqrt (2.0 * Math.PI / curvature) / (0.5 * Math.PI)))

    /// Geometries that improve on an isotropic field, each with a field to search from. With `bold`, which suits few
    /// samples, trials go further from it too.
    let trials (score: Score) (bold: bool) (spans: float[]) (field: Field) : (Geometry * Field) list =
        let length = field.Lengths[0]
        let plain = score Geometry.Isotropic field
        let stretched (axis: int) (factor: float) =
            spans
            |> Array.mapi (fun k _ ->
                length * (if k = axis then factor else factor ** (-1.0 / float (spans.Length - 1))))
        let bySpans (share: float) = spans |> Array.map (fun span -> if span > 0.0 then share * span else length)
        // An isotropic field makes up for a missing direction with a short length and little noise.
        let bolder (geometry: Geometry, lengths: float[]) =
            let longer = lengths |> Array.map (fun own -> if own > length then Bolder * own else length)
            { Geometry.withLengths geometry longer field with
                Noise = max field.Noise (0.3 * field.Sd) }
        let best (candidates: (Geometry * float[]) list) =
            [ for geometry, lengths in candidates do
                  geometry, Geometry.withLengths geometry lengths field
                  if bold then
                      geometry, bolder (geometry, lengths) ]
            |> List.map (fun trial -> trial ||> score, trial)
            |> List.maxBy fst
        let axial =
            [ for axis in 0 .. (if spans.Length = 2 then 0 else spans.Length - 1) do
                  stretched axis Stretch
                  stretched axis (1.0 / Stretch)
              if Array.max spans > 3.0 * Array.min spans then
                  bySpans 0.2
                  bySpans 1.0 ]
        let oblique =
            [ for k in 1 .. Directions - 1 do
                  if 2 * k <> Directions then
                      Geometry.Oblique(Math.PI * float k / float Directions), stretched 0 Stretch ]
        [ best [ for lengths in axial -> Geometry.Axial, lengths ]
          if spans.Length = 2 then
              best oblique ]
        |> List.filter (fun (value, _) -> value > plain + Promising)
        |> List.map snd
