namespace Calib.Core

/// The one order in which a group's unknowns are kept: the free parameters, the free hyperparameters, and then each
/// machine's varying parameters. All are in their unbounded coordinates.
[<RequireQualifiedAccess>]
module internal FleetRecord =
    let arrange (parameters: 'T[]) (hyperparameters: 'T[]) (machines: 'T[]) : 'T[] =
        Array.concat [ parameters; hyperparameters; machines ]

    let create (priors: FleetPriors) (point: float[]) (latent: Latent) : float[] =
        arrange (Indices.pick priors.Free latent.Theta) point (Latent.ownValues priors latent)

    /// The inverse of `create`. `origin` has the parameters that are fixed.
    let read (priors: FleetPriors) (origin: Latent) (record: float[]) : float[] * Latent =
        let first = priors.Free.Length + priors.FreeHyperparameters.Length
        record[priors.Free.Length .. first - 1],
        Latent.ofOwnValues priors (Vector.replace priors.Free record origin.Theta) record[first..]

    /// The name and the transform of each entry.
    let quantities (priors: FleetPriors) (labels: string[]) (group: int) : (string * Transform)[] =
        let named (suffix: string) (unknown: Unknown) = unknown.Name + suffix, unknown.Transform
        let shared = Array.map (named (Groups.suffix labels group))
        let ofMachine (label: string) =
            Indices.pick priors.Varying priors.Parameters |> Array.map (named ("[" + label + "]"))
        arrange
            (shared (Indices.pick priors.Free priors.Parameters))
            (shared (Indices.pick priors.FreeHyperparameters priors.Hyperparameters))
            (Array.collect ofMachine labels)
