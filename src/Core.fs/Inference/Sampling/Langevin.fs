namespace Calib.Core

/// A log density about one point.
[<NoEquality; NoComparison>]
type internal Curved =
    {
        Level: float
        Rise: float[]
        /// A positive definite stand-in for minus the Hessian, such as that of Gauss and Newton.
        Metric: Matrix
    }

/// Langevin steps shaped by the curvature where the chain is (the simplified manifold step of Girolami and Calderhead
/// 2011). They follow a bent ridge, and leave a narrow arm of it in which steps of any one shape would stick.
[<RequireQualifiedAccess>]
module internal Langevin =
    /// A step's length is drawn log-uniformly from this up to 1, which is a fresh draw from the local normal density.
    [<Literal>]
    let private Shortest = 0.2

    /// The steps of an iteration, which between them move the chain about half the time.
    [<Literal>]
    let private Steps = 3

    [<NoEquality; NoComparison>]
    type private Spot = { Where: float[]; Level: float; Newton: float[]; Root: Matrix }

    let private spotAt (curved: float[] -> Curved) (point: float[]) : Spot option =
        let found = curved point
        if System.Double.IsFinite found.Level && Vector.allFinite found.Rise && Cholesky.factor found.Metric then
            let newton = Cholesky.solve found.Metric found.Rise
            Some { Where = point; Level = found.Level; Newton = newton; Root = found.Metric }
        else
            None

    /// The drift is that of Crank and Nicolson, so that on a normal density every step is accepted.
    let private step (curved: float[] -> Curved) (generator: Generator) (here: Spot) : Spot =
        let size = here.Where.Length
        let length = Shortest ** generator.Uniform()
        let centre (spot: Spot) = Vector.plus spot.Where (1.0 - sqrt (1.0 - length * length)) spot.Newton
        let logChance (from: Spot) (into: Spot) =
            let offset = Matrix.times from.Root (Vector.minus into.Where (centre from))
            0.5 * (Cholesky.logDeterminant from.Root size - Vector.squares offset / (length * length))
        match
            spotAt curved (Vector.plus (centre here) length (Cholesky.upperOf here.Root (generator.Normals size)))
        with
        | Some there when
            log (generator.Uniform()) < there.Level - here.Level + logChance there here - logChance here there
            ->
            there
        | _ -> here

    /// A model for one chain, which makes these steps in every iteration. `density` is the same one, by value alone.
    let model (density: float[] -> float) (curved: float[] -> Curved) : ChainModel<unit> =
        let last = ref None
        let move (generator: Generator) (_: bool) (position: Position<unit>) =
            last.Value <-
                last.Value
                |> Option.filter (fun spot -> obj.ReferenceEquals(spot.Where, position.Coordinates))
                |> Option.orElseWith (fun () -> spotAt curved position.Coordinates)
                |> Option.map (fun first -> List.fold (fun spot _ -> step curved generator spot) first [ 1..Steps ])
            match last.Value with
            | Some spot -> { position with Coordinates = spot.Where; Height = spot.Level }
            | None -> position
        { ChainModel.ofDensity (LogDensity.create density) with OwnStep = move }
