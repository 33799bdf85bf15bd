namespace Calib.Core

/// A `MapNode`.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal MapNodeSnapshot = { Weight: float; Field: FieldSnapshot; ScaleWeights: float[]; Scales: float[] }

/// All that a map needs to predict, as plain data.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal MapSnapshot =
    {
        Inputs: string[]
        /// Each coordinate has its own length.
        IsAxial: bool
        /// Of an oblique field, whose `Mode` has two more columns than there are coordinates.
        Angle: float option
        Mode: ProcessSnapshot
        Nodes: MapNodeSnapshot[]
        Priors: (string * Prior)[]
    }

[<RequireQualifiedAccess>]
module internal MapSnapshots =
    /// None for another kind of model.
    let take (posterior: Posterior) : MapSnapshot option =
        let ofNode (node: MapNode) : MapNodeSnapshot =
            { Weight = node.Weight
              Field = ProcessSnapshots.ofField node.Field
              ScaleWeights = node.ScaleWeights
              Scales = node.Scales }
        match posterior.Fitted with
        | :? MapPosterior as map ->
            Some
                { Inputs = map.Inputs
                  IsAxial = map.Geometry.IsAxial
                  Angle =
                    match map.Geometry with
                    | Geometry.Oblique angle -> Some angle
                    | _ -> None
                  Mode = ProcessSnapshots.ofProcess map.Mode
                  Nodes = Array.map ofNode map.Nodes
                  Priors = map.Priors }
        | _ -> None

    let restore (saved: MapSnapshot) (findings: FindingsSnapshot) : Posterior =
        let toNode (node: MapNodeSnapshot) : MapNode =
            { Weight = node.Weight
              Field = ProcessSnapshots.toField node.Field
              ScaleWeights = node.ScaleWeights
              Scales = node.Scales }
        let fitted: FittedMap =
            { Coordinates = saved.Inputs
              Geometry =
                match saved.Angle with
                | Some angle -> Geometry.Oblique angle
                | None -> if saved.IsAxial then Geometry.Axial else Geometry.Isotropic
              Mode = ProcessSnapshots.toProcess saved.Mode
              Nodes = Array.map toNode saved.Nodes
              Priors = saved.Priors }
        FindingsSnapshots.around findings (MapPosterior fitted)
