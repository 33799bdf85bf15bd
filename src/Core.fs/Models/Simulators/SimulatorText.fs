namespace Calib.Core

/// A simulator's text, read and checked, before a table has said which of its names are inputs and responses.
[<Sealed>]
type internal SimulatorText private (set: EquationSet, reading: Reading) =
    /// `kind` is what messages call the text: a formula, an ODE or a text.
    static member Read
        (text: string, kind: string, file: string option, time: string option, observed: string option)
        : Result<SimulatorText, string> =
        attempt (fun () ->
            let reading = { Reading.Over [] with Time = time; Observed = observed }
            let set = EquationSet.read { Text = text; Kind = kind; File = file }
            SimulatorText(WrittenSimulator.check set reading, reading))

    /// The simulator, in which those of the columns that the text uses are inputs.
    member _.Over(responses: string[], columns: string[], histories: string[]) : Result<Simulator, string> =
        attempt (fun () ->
            WrittenSimulator.create
                set
                { reading with Responses = responses; Columns = columns; Histories = histories })

    /// Whether a lone response is the state or definition of its name, and not the text's one obvious output.
    member _.IsChosenByName(response: string) : bool =
        let isPlainOde = set.Source.Kind = "ODE" && set.Definitions.Length = 0
        if reading.Observed.IsSome || set.Bare.IsSome || (isPlainOde && set.Priors.Length = 0) then
            false
        else
            Array.contains response set.Named
            || (not isPlainOde && set.States.Length > 0 && set.Named.Length > 1)

    /// The first state, where that is what a response is fitted by although another has the response's name.
    member this.InPlaceOf(response: string) : string option =
        Array.tryHead set.States
        |> Option.map (fun first -> first.State)
        |> Option.filter (fun first ->
            reading.Observed.IsNone
            && first <> response
            && Array.contains response set.Named
            && not (this.IsChosenByName response))
