namespace Calib.Core

open System
open System.Globalization

/// Input that cannot be used. It travels inside the core only: public functions turn it into an `Error`.
type internal InputException(message: string) =
    inherit Exception(message)

[<AutoOpen>]
module internal Failure =
    let refuse (message: string) : 'T = raise (InputException message)

    let attempt (work: unit -> 'T) : Result<'T, string> =
        try
            Ok(work ())
        with :? InputException as failure ->
            Error(Wording.forFSharp failure.Message)

    let orRefuse (result: Result<'T, string>) : 'T =
        match result with
        | Ok value -> value
        | Error message -> refuse message

    /// A number for a message, to four figures.
    let show (value: float) : string =
        let rounded = Double.Parse(value.ToString("G4", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture)
        rounded.ToString("G7", CultureInfo.InvariantCulture)

    let showExactly (value: float) : string = value.ToString("R", CultureInfo.InvariantCulture)

    let listed (names: string seq) : string = String.Join(", ", names)

    /// At most five names, and a count of the rest.
    let listedBriefly (names: string[]) : string =
        if names.Length <= 5 then
            listed names
        else
            listed (Array.take 5 names) + " and " + string (names.Length - 5) + " more"
