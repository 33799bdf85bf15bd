namespace Calib.Core

/// Where the posterior of a reported quantity comes from.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal Source =
    /// That entry of a `FleetRecord`.
    | Fitted of int
    /// It has no effect on the fit, so its posterior is its prior.
    | Prior of Unknown
    /// It is the sd of a field that was dropped.
    | Zero

/// The quantities that a fit reports. They are the same whichever form of the model it chose.
[<RequireQualifiedAccess>]
module internal FleetQuantities =
    /// A prior is shown by this many of its quantiles.
    [<Literal>]
    let private PriorPoints = 200

    let private reported (priors: FleetPriors) (labels: string[]) (group: int) : ((string * Transform) * Source)[] =
        let fitted = FleetRecord.quantities priors labels group |> Array.mapi (fun k named -> named, Source.Fitted k)
        let shared, rest = Array.splitAt priors.Free.Length fitted
        let hyperparameters, own = Array.splitAt priors.FreeHyperparameters.Length rest
        let declared (k: int) (stated: Unknown) =
            let name = stated.Name + Groups.suffix labels group
            match Array.tryFindIndex ((=) k) priors.FreeHyperparameters with
            | Some place -> Some hyperparameters[place]
            | None when not (Unknown.isFree stated) -> None
            | None when priors.Declared[k].Role.IsSd -> Some((name, Transform.Identity), Source.Zero)
            | None -> Some((name, stated.Transform), Source.Prior stated)
        FleetRecord.arrange shared (Array.mapi declared priors.Stated |> Array.choose id) own

    let private quantiles (unknown: Unknown) : float[] =
        Array.init PriorPoints (fun k -> Unknown.quantile unknown ((float k + 0.5) / float PriorPoints))

    /// From the marginals of a `FleetRecord`.
    let estimates (priors: FleetPriors) (labels: string[]) (group: int) (marginals: Mixture[]) : Estimate[] =
        reported priors labels group
        |> Array.map (fun ((name, transform), source) ->
            let marginal =
                match source with
                | Source.Fitted k -> marginals[k]
                | Source.Prior unknown ->
                    Mixture.ofSample (Array.create PriorPoints (1.0 / float PriorPoints)) (quantiles unknown)
                | Source.Zero -> Mixture.normal 0.0 0.0
            Estimate(name, transform, marginal, None))

    /// A run on a `FleetRecord`, with independent draws of the other quantities put in.
    let completed
        (seed: Seed)
        (priors: FleetPriors)
        (labels: string[])
        (group: int)
        (run: Run)
        : (string * Transform)[] * Run =
        let named, sources = Array.unzip (reported priors labels group)
        let generator = Generator seed
        let count = float (run.Records.Length * run.Records[0].Length)
        let entry (source: Source) : float[] -> float =
            match source with
            | Source.Fitted k -> fun record -> record[k]
            | Source.Prior unknown ->
                let values = quantiles unknown
                fun _ -> values[generator.Below values.Length]
            | Source.Zero -> fun _ -> 0.0
        let convergence (source: Source) =
            match source with
            | Source.Fitted k -> run.Convergence[k]
            | _ -> { BulkEss = count; TailEss = count; Rhat = 1.0 }
        let entries = Array.append (Array.map entry sources) [| Array.last |]
        named,
        { run with
            Records =
                run.Records
                |> Array.map (Array.map (fun record -> entries |> Array.map (fun value -> value record)))
            Convergence = Array.map convergence sources }
