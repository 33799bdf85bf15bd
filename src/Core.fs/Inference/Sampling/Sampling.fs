namespace Calib.Core

open System

/// How Markov chains are run. What is left unset is chosen by the sampler.
[<NoEquality; NoComparison>]
type Sampling = internal { Chains: int; Draws: int option; Warmup: int option; Thin: int; Gibbs: bool }

/// Makes `Sampling` values.
[<RequireQualifiedAccess>]
module Sampling =
    let private checkedIn (what: string) (least: int) (most: int) (value: int) : int =
        if value < least || value > most then
            raise (
                ArgumentException(
                    "The number of " + what + " must be from " + string least + " to " + string most + "."
                )
            )
        value

    /// Four chains that run until R-hat is under 1.01 and every effective size is at least 400, or to a cap.
    let standard: Sampling = { Chains = 4; Draws = None; Warmup = None; Thin = 1; Gibbs = false }

    /// This many chains.
    let withChains (chains: int) (sampling: Sampling) : Sampling =
        { sampling with Chains = checkedIn "chains" 1 64 chains }

    /// Keeps exactly this many draws of each chain, whatever the diagnostics say.
    let withDraws (draws: int) (sampling: Sampling) : Sampling =
        { sampling with Draws = Some(checkedIn "draws" 4 1000000 draws) }

    /// This many iterations of each chain tune the sampler and are dropped.
    let withWarmup (warmup: int) (sampling: Sampling) : Sampling =
        { sampling with Warmup = Some(checkedIn "warm-up iterations" 0 1000000 warmup) }

    /// Keeps every so many iterations.
    let withThin (thin: int) (sampling: Sampling) : Sampling =
        { sampling with Thin = checkedIn "iterations a draw" 1 10000 thin }

    /// Adaptive Metropolis-within-Gibbs, one coordinate at a time, in place of the fitted proposal.
    let withGibbs (sampling: Sampling) : Sampling = { sampling with Gibbs = true }
