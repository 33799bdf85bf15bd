namespace Calib.Core

open System
open System.Globalization

/// Labels are matched as text, but a spreadsheet rewrites 017 as 17, and a data frame 17 as 17.0.
[<RequireQualifiedAccess>]
module internal Lookalikes =
    /// What is left of a label without its case, its separators, or its way of writing a number.
    let private plain (label: string) : string =
        match Decimal.TryParse(label, NumberStyles.Float, CultureInfo.InvariantCulture) with
        | true, number -> number.ToString("G29", CultureInfo.InvariantCulture)
        | _ -> String.filter (fun letter -> not (" _-".Contains letter)) (label.ToLowerInvariant())

    /// A warning if any of the labels that a fit never saw is nearly one of its own.
    let warnings (known: string[]) (unseen: string[]) : Warning list =
        let own = lazy (known |> Array.map (fun label -> plain label, label) |> readOnlyDict)
        let pair (label: string) =
            match own.Value.TryGetValue(plain label) with
            | true, near -> Some $"'{label}' for '{near}'"
            | _ -> None
        match Array.choose pair (Array.distinct unseen) with
        | [||] -> []
        | pairs ->
            [ $"A new machine's label is nearly one of the fit's: {listedBriefly pairs}. "
              + "If it is the same machine, spell it as the fit does."
              |> warn WarningKind.Data ]
