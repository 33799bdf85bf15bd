namespace Calib.Core

open System
open System.Collections.Generic

/// Measurements of one machine or a fleet.
[<NoEquality; NoComparison>]
type FleetData =
    internal
        {
            /// The machines in natural order; empty for one unnamed machine.
            Labels: string[]
            /// Each row's place among the labels.
            Machine: int[]
            Columns: (string * float[])[]
            Response: float[]
        }

/// Makes `FleetData`. The arrays are copied.
[<RequireQualifiedAccess>]
module FleetData =
    /// Sorts 2 before 10, and m2 before m10. Labels such as 7 and 007 stay different.
    let private sortKey (label: string) : string =
        let key = Text.StringBuilder()
        let mutable at = 0
        while at < label.Length do
            let start = at
            while at < label.Length && Char.IsAsciiDigit label[at] do
                at <- at + 1
            if at > start then
                key.Append(label.Substring(start, at - start).PadLeft(20, '0')) |> ignore
            else
                key.Append label[at] |> ignore
                at <- at + 1
        key.Append('\000').Append(label).ToString()

    /// The place of each label, or -1 for one that is not among them.
    let internal places (labels: string[]) (machines: string[]) : int[] =
        let known = Dictionary<string, int>()
        labels |> Array.iteri (fun index label -> known[label] <- index)
        machines |> Array.map (fun label -> known.GetValueOrDefault(label, -1))

    let private build (machines: string[] option) (inputs: (string * float[]) seq) (response: float[]) : FleetData =
        if response.Length < 2 then
            refuse ("A fit needs at least 2 rows of data, and there are " + string response.Length + ".")
        let values = snd (Columns.check response.Length [ "the response", response ]).[0]
        if Statistics.span values = 0.0 then
            refuse (
                "The response is "
                + show values[0]
                + " in every row, so there is nothing to calibrate against. Check that the right column is named."
            )
        let given = defaultArg machines [||]
        if machines.IsSome && (given.Length <> values.Length || Array.exists String.IsNullOrEmpty given) then
            refuse "Every row needs a machine label that is not empty."
        let labels = Seq.toArray (HashSet given)
        Array.Sort(Array.map sortKey labels, labels, StringComparer.Ordinal)
        { Labels = labels
          Machine = if machines.IsSome then places labels given else Array.zeroCreate values.Length
          Columns = Columns.check values.Length inputs
          Response = values }

    /// One machine: named input columns, and the response in each row.
    let single (inputs: (string * float[]) seq) (response: float[]) : Result<FleetData, string> =
        attempt (fun () -> build None inputs response)

    /// A fleet: each row's machine, named input columns, and the response.
    let create (machines: string seq) (inputs: (string * float[]) seq) (response: float[]) : Result<FleetData, string> =
        attempt (fun () -> build (Some(Array.ofSeq machines)) inputs response)

    let internal labelsOf (rows: int[]) (data: FleetData) : string[] option =
        if data.Labels.Length = 0 then
            None
        else
            Some(Indices.pick (Indices.pick rows data.Machine) data.Labels)

    let internal columnsOf (rows: int[]) (data: FleetData) : (string * float[])[] =
        data.Columns |> Array.map (fun (name, values) -> name, Indices.pick rows values)

    let internal subset (rows: int[]) (data: FleetData) : FleetData =
        build (labelsOf rows data) (columnsOf rows data) (Indices.pick rows data.Response)
