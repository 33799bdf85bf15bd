namespace Calib.Core

/// Measurements of one machine, and runs of its simulator.
[<NoEquality; NoComparison>]
type JointData =
    internal
        { Runs: (string * float[])[]
          Output: float[]
          Field: (string * float[])[]
          Response: float[] }

/// Makes `JointData`. The arrays are copied.
[<RequireQualifiedAccess>]
module JointData =
    /// The field's columns and measured response, and the runs' columns and output. Columns match by name: those
    /// that both have are the inputs, and those that only the runs have are the parameters.
    let create
        (field: (string * float[]) seq)
        (response: float[])
        (runs: (string * float[]) seq)
        (output: float[])
        : Result<JointData, string> =
        attempt (fun () ->
            let values (name: string) (column: float[]) = snd (Columns.check column.Length [ name, column ]).[0]
            let data =
                { Runs = Columns.check output.Length runs
                  Output = values "the runs' output" output
                  Field = Columns.check response.Length field
                  Response = values "the response" response }
            if response.Length = 0 then
                refuse "There are no measurements. Give at least one."
            if output.Length < 3 then
                refuse (
                    "A calibration needs at least 3 runs, and about ten for each input and parameter. The runs number "
                    + string output.Length
                    + "."
                )
            if Statistics.span output = 0.0 then
                refuse (
                    "Every run gives "
                    + show output[0]
                    + ", so the runs say nothing of the parameters. Check that the right column is named."
                )
            data)
