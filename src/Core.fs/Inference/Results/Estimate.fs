namespace Calib.Core

/// The posterior of one named quantity, in the user's units.
[<Sealed>]
type Estimate internal (name: string, transform: Transform, marginal: Mixture, convergence: Convergence option) =
    /// The normal quantiles and trapezoid weights over which a transformed component is averaged.
    static let rule = [| for z in -6.0 .. 0.5..6.0 -> z, 0.5 * Gauss.density z |]

    let moments =
        lazy
            (if transform = Transform.Identity then
                 Mixture.mean marginal, Mixture.sd marginal
             else
                 let values =
                     Mixture.create
                         [| for weight, mean, sd in Mixture.components marginal do
                                for z, share in rule -> weight * share, min 1e150 (transform.Value(mean + sd * z)), 0.0 |]
                 Mixture.mean values, Mixture.sd values)

    let diagnostic (pick: Convergence -> float) = convergence |> Option.map pick

    /// A simulator parameter such as `a`, one machine's value such as `a[m07]`, or a hyperparameter such as `noise.sd`.
    member _.Name: string = name

    /// The posterior mean.
    member _.Mean: float = fst moments.Value

    /// The posterior standard deviation.
    member _.Sd: float = snd moments.Value

    /// The value with posterior probability p below it.
    member _.Quantile(p: float) : float = transform.Value(Mixture.quantile marginal p)

    /// The posterior median.
    member this.Median: float = this.Quantile 0.5

    /// The posterior density.
    member _.Density(value: float) : float =
        let u = transform.Coordinate value
        if System.Double.IsFinite u then Mixture.density marginal u / transform.Slope u else 0.0

    /// The value of highest density. Sampled posteriors are smoothed further first, since a sample's peak is noisy.
    member this.Mode: float =
        let low, high = Mixture.interval 0.99 marginal
        let smoothed =
            if convergence.IsSome then
                Mixture.smooth (0.06 * (high - low)) marginal.Weights marginal.Means
            else
                marginal
        Array.init 401 (fun k -> low + (high - low) * float k / 400.0)
        |> Array.maxBy (fun u -> Mixture.density smoothed u / transform.Slope u)
        |> fun u -> if Mixture.sd smoothed > 0.0 then transform.Value u else this.Median

    /// The bulk effective sample size, after MCMC.
    member _.Ess: float option = diagnostic (fun c -> c.BulkEss)

    /// The effective sample size of the 5% and 95% quantiles, after MCMC.
    member _.TailEss: float option = diagnostic (fun c -> c.TailEss)

    /// The rank-normalised split R-hat, after MCMC.
    member _.Rhat: float option = diagnostic (fun c -> c.Rhat)

    member internal _.Transform: Transform = transform

    /// The posterior of the unbounded coordinate.
    member internal _.Marginal: Mixture = marginal

    member internal _.Convergence: Convergence option = convergence
