namespace Calib.Core

/// Reasons to doubt a calibration from runs, whether it is joint or against an emulator.
[<RequireQualifiedAccess>]
module internal RunsChecks =
    let private range (values: float[]) : string =
        if Statistics.span values = 0.0 then
            show values[0]
        else
            show (Array.min values) + " to " + show (Array.max values)

    /// Measurements at inputs where there are no runs. A Latin hypercube stops a little short of its bounds, so 2% of
    /// the range is let pass.
    let outside (runs: (string * float[])[]) (field: (string * float[])[]) : Warning list =
        [ for name, measured in field do
              match Priors.tryFind runs name with
              | Some ran ->
                  let margin, low, high = 0.02 * Statistics.span ran, Array.min ran, Array.max ran
                  let count = measured |> Array.sumBy (fun x -> if x < low - margin || x > high + margin then 1 else 0)
                  if count > 0 then
                      string count
                      + " of the "
                      + string measured.Length
                      + " measurements lie outside the runs' range of "
                      + name
                      + ": the measurements span "
                      + range measured
                      + ", and the runs "
                      + range ran
                      + ". The simulator is only guessed at there. Check the units, or add runs."
                      |> warn WarningKind.Extrapolation
              | None -> () ]

    /// Whether runs were spread over a column's logarithm: half of them crowd into the lowest tenth of its range.
    let isLogarithmic (values: float[]) : bool =
        let sorted = Array.sort (Array.distinct values)
        sorted.Length >= 8
        && sorted[0] > 0.0
        && Statistics.quantile sorted 0.5 < sorted[0] + 0.1 * Statistics.span sorted

    /// A posterior has piled up where it has this many times a flat one's share.
    [<Literal>]
    let private Piled = 2.5

    /// A posterior that piles up in the outer twentieth of the runs' range, or beyond. A flat one would reach from
    /// `lower` to `upper`, on the scale that the runs were spread over.
    let atEdgeWithin (lower: float, upper: float) (ran: float[]) (estimate: Estimate) : Warning option =
        let scale = if isLogarithmic ran then log else id
        let low, high = Array.min ran, Array.max ran
        let at (share: float) =
            if isLogarithmic ran then low * (high / low) ** share else low + share * (high - low)
        let piled (from: float) (until: float) =
            min 0.5 (Piled * (scale until - scale from) / (scale upper - scale lower))
        [ if high > low && estimate.Quantile(piled lower (at 0.05)) < at 0.05 then
              "lower"
          if high > low && estimate.Quantile(1.0 - piled (at 0.95) upper) > at 0.95 then
              "upper" ]
        |> function
            | [] -> None
            | edges ->
                Some(
                    "The posterior of "
                    + estimate.Name
                    + " piles up at the "
                    + String.concat " and the " edges
                    + " edge of the design, whose runs span "
                    + range ran
                    + ". Its value may lie beyond. Add runs there."
                    |> warn WarningKind.Extrapolation
                )

    /// The same where a flat one would span the runs.
    let atEdge (ran: float[]) : Estimate -> Warning option = atEdgeWithin (Array.min ran, Array.max ran) ran

    /// For columns that are taken as they stand.
    let logarithmic (runs: (string * float[])[]) : Warning list =
        [ for name, values in runs do
              if isLogarithmic values then
                  "Half of the runs lie in the lowest tenth of the range of "
                  + name
                  + ", where they are hard to tell apart. Give the column as its logarithm."
                  |> warn WarningKind.Data ]

    /// Runs that say little about each other. `share` is the error of predicting each from the rest, over their sd.
    let coarse (share: float) : Warning option =
        if share > 0.5 then
            Some(
                "The runs describe the simulator poorly: predicted from the others, a run is off by "
                + show (round (100.0 * share))
                + "% of the runs' sd. The intervals allow for that. More runs would narrow them."
                |> warn WarningKind.PoorFit
            )
        else
            None

    /// Measurements most of which lie well outside all that the runs give, with the slip of units that would explain it.
    let unreached (name: string) (ran: float[]) (measured: float[]) : Warning option =
        let low = Array.min ran
        let high = Array.max ran
        let margin = 0.1 * (high - low)
        let isOutside (value: float) =
            value < low - margin || value > high + margin || (low > 0.0 && value < low / 3.0)
        let isMostlyOutside (values: float[]) = 2 * (Array.filter isOutside values).Length > values.Length
        let slips =
            [ for power in [ 3; -3; 2; -2; 1; -1; 6; -6; 9; -9 ] do
                  $"a factor of {show (10.0 ** float (abs power))}", Vector.scaled (10.0 ** float power) measured
              for offset in [ 273.15; -273.15 ] do
                  "kelvins against degrees Celsius", Array.map ((+) offset) measured
              "the sign", Vector.scaled -1.0 measured ]
        if isMostlyOutside measured then
            let slip =
                slips
                |> List.tryFind (snd >> Array.exists isOutside >> not)
                |> Option.fold (fun _ (words, _) -> $", as by {words}") ""
            $"The measurements of {name}, {range measured}, lie outside what any run gives, {range ran}. The units may differ{slip}. Otherwise no parameters inside the runs' ranges can match them, and the fit rests on the discrepancy."
            |> warn WarningKind.Data
            |> Some
        else
            None
