namespace Calib.Core

/// How a map's correlation depends on direction.
[<RequireQualifiedAccess>]
type internal Geometry =
    /// It does not.
    | Isotropic
    /// Each coordinate has its own length.
    | Axial
    /// In a plane: one length along this direction, in radians from the first coordinate towards the second, and
    /// another across it.
    | Oblique of angle: float

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Geometry =
    /// The coordinates, which the trend uses, and then for an oblique field the two that the field uses.
    let columns (geometry: Geometry) (points: float[][]) : float[][] =
        match geometry with
        | Geometry.Oblique angle ->
            let towards (a: float) (b: float) = Vector.plus (Vector.scaled a points[0]) b points[1]
            [| points[0]; points[1]; towards (cos angle) (sin angle); towards -(sin angle) (cos angle) |]
        | _ -> points

    /// Each length's name, and its columns.
    let groups (geometry: Geometry) (names: string[]) : (string * int[])[] =
        match geometry with
        | Geometry.Isotropic -> [| "field.length", Array.init names.Length id |]
        | Geometry.Axial -> Priors.lengthNames "field" names |> Array.mapi (fun k name -> name, [| k |])
        | Geometry.Oblique _ -> [| "field.length.along", [| 2 |]; "field.length.across", [| 3 |] |]

    /// A field with this length in each group.
    let withLengths (geometry: Geometry) (lengths: float[]) (field: Field) : Field =
        { field with
            Lengths = if geometry.IsOblique then Array.append [| infinity; infinity |] lengths else lengths }
