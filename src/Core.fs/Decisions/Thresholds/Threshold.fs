namespace Calib.Core

open System

/// A limit on the true response, and where to look for it.
[<NoEquality; NoComparison>]
type Threshold =
    internal
        { Limit: float
          Along: string option
          By: float option
          Until: float option
          IsRising: bool option
          Draws: int option
          Seed: int }

/// Makes thresholds.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Threshold =
    /// The first point at which the true response reaches this value.
    let reaching (limit: float) : Threshold =
        { Limit = limit
          Along = None
          By = None
          Until = None
          IsRising = None
          Draws = None
          Seed = 1 }

    /// The input that moves. By default it is the only one that changes within a machine.
    let along (input: string) (threshold: Threshold) : Threshold = { threshold with Along = Some input }

    /// A deadline, at which the paths are computed exactly and not interpolated.
    let by (deadline: float) (threshold: Threshold) : Threshold = { threshold with By = Some deadline }

    /// How far to look. The default is ten times as far as the data reach.
    let until (last: float) (threshold: Threshold) : Threshold = { threshold with Until = Some last }

    /// Whether the limit is an upper one or a lower one. By default the paths decide.
    let rising (isRising: bool) (threshold: Threshold) : Threshold = { threshold with IsRising = Some isRising }

    /// The number of paths of each machine. The default is 4000, and fewer for a large fleet, down to 200.
    let withDraws (count: int) (threshold: Threshold) : Threshold = { threshold with Draws = Some count }

    /// The seed of the paths.
    let withSeed (seed: int) (threshold: Threshold) : Threshold = { threshold with Seed = seed }

/// One machine under one setting of its other inputs.
[<NoEquality; NoComparison>]
type internal Case =
    {
        Machine: string option
        /// The other inputs.
        Held: (string * float)[]
        /// Where its paths begin.
        First: float
        /// Its measurements, in order along the input; none for a new machine.
        Measured: (float * float)[]
        /// Where its last row of any response is.
        Last: float option
    }

/// When one machine reaches the limit.
[<Sealed>]
type Crossing internal (case: Case, isRising: bool, draws: float[]) =
    let sorted = Array.sort draws

    /// The machine's label, where the data named their machines.
    member _.Machine: string option = case.Machine

    /// The values at which the other inputs are held.
    member _.Held: (string * float) list = List.ofArray case.Held

    /// The input's value in the machine's last row. A new machine has none.
    member _.Last: float option = case.Last

    /// Whether the limit is an upper one for it.
    member _.IsRising: bool = isRising

    /// The crossing of each path, and infinity where there is none. The k-th draws of all machines belong together.
    member _.Draws: Collections.Generic.IReadOnlyList<float> = Array.AsReadOnly draws

    /// The value by which it has crossed with this probability; infinity if that lies further than was looked.
    member _.Quantile(probability: float) : float =
        if not (probability > 0.0 && probability < 1.0) then
            invalidArg (nameof probability) "The probability must lie strictly between 0 and 1."
        // The k-th of n draws has the share k / (n + 1) below it, on average, so that few draws still cover.
        let place = Math.Clamp(probability * float (sorted.Length + 1) - 1.0, 0.0, float (sorted.Length - 1))
        let below = sorted[int place]
        let above = sorted[int (ceil place)]
        if below = above then below else below + (place - floor place) * (above - below)

    /// The probability that it has crossed by this value of the input.
    member _.ProbabilityBy(deadline: float) : float =
        float (sorted |> Array.sumBy (fun draw -> if draw <= deadline then 1 else 0)) / float sorted.Length

    member internal _.Case: Case = case
    member internal _.All: float[] = draws

/// When each machine reaches a limit.
[<Sealed>]
type Crossings
    internal
    (
        along: string,
        until: float,
        cases: Crossing[],
        newMachine: Crossing option,
        warnings: Warning list,
        notes: string list
    ) =
    /// The input that moves.
    member _.Along: string = along

    /// How far the paths were followed.
    member _.Until: float = until

    /// One for each point of the query, or for each machine of the fit.
    member _.Each: Collections.Generic.IReadOnlyList<Crossing> = Array.AsReadOnly cases

    /// A new member of the fleet, where the query named no machines and the model can draw one.
    member _.NewMachine: Crossing option = newMachine

    /// For each joint draw, how many of `Each` have crossed by this value of the input.
    member _.CountBy(deadline: float) : int[] =
        let counts = Array.zeroCreate cases[0].All.Length
        for case in cases do
            case.All
            |> Array.iteri (fun k draw ->
                if draw <= deadline then
                    counts[k] <- counts[k] + 1)
        counts

    /// Reasons to doubt the result.
    member _.TypedWarnings: Warning list = warnings

    /// What was assumed.
    member _.Notes: string list = List.map Wording.forFSharp notes

/// A machine's true response along the input, for a plot. A value is NaN where too many paths have met a pole.
[<NoEquality; NoComparison>]
type PathBand =
    {
        /// The input's values.
        Along: float[]
        /// The 2.5% quantile at each.
        Lower: float[]
        /// The median at each.
        Median: float[]
        /// The 97.5% quantile at each.
        Upper: float[]
        /// The machine's measurements, as the input and the response.
        Measured: (float * float)[]
    }
