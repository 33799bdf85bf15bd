namespace Calib.Core

open System

/// The data as the computations take them: machine by machine, and within a machine in the order of the inputs.
[<NoEquality; NoComparison>]
type internal Rows =
    {
        /// Machine j has rows Starts[j] to Starts[j + 1] - 1.
        Starts: int[]
        /// The simulator's inputs.
        Inputs: float[][]
        /// The discrepancy's inputs.
        Places: float[][]
        Response: float[]
    }

    member this.Count: int = this.Response.Length
    member this.Machines: int = this.Starts.Length - 1
    member this.SizeOf(machine: int) : int = this.Starts[machine + 1] - this.Starts[machine]

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Rows =
    /// These rows, with each group as a machine.
    let gather (groups: int[][]) (rows: Rows) : Rows =
        let order = Array.concat groups
        { Starts = groups |> Array.scan (fun start group -> start + group.Length) 0
          Inputs = Points.pick order rows.Inputs
          Places = Points.pick order rows.Places
          Response = Indices.pick order rows.Response }

    /// Each machine's rows of the data, sorted by these keys.
    let groups (data: FleetData) (keys: float[][]) : int[][] =
        let found = Array.init (max 1 data.Labels.Length) (fun _ -> ResizeArray<int>())
        data.Machine |> Array.iteri (fun row machine -> found[machine].Add row)
        let order = Comparison(fun a b -> Points.compareRows keys a b)
        found
        |> Array.map (fun rows ->
            rows.Sort order
            rows.ToArray())

    /// Ties are broken by every other column, so the order of the data's rows leaves no trace.
    let arrange (inputs: string[]) (places: string[]) (data: FleetData) : Rows =
        let columns = Array.map (Columns.find data.Columns)
        let unsorted =
            { Starts = [||]
              Inputs = columns inputs
              Places = columns places
              Response = data.Response }
        gather (groups data (Array.concat [ unsorted.Places; unsorted.Inputs; [| data.Response |] ])) unsorted

    let ofMachine (machine: int) (rows: Rows) : Rows =
        gather [| Array.init (rows.SizeOf machine) ((+) rows.Starts[machine]) |] rows

    /// About `most` rows, spread evenly over the machines and over each one's inputs, and at most `each` of one machine.
    let thinned (most: int) (each: int) (rows: Rows) : Rows =
        let allowed = min each (max (min 60 (most / 10)) (most / rows.Machines))
        if
            rows.Count <= most
            && Array.forall (fun machine -> rows.SizeOf machine <= each) (Array.init rows.Machines id)
        then
            rows
        else
            Indices.spaced rows.Machines (max 1 (most / min allowed (rows.Count / rows.Machines)))
            |> Array.map (fun machine ->
                Indices.spaced (rows.SizeOf machine) allowed |> Array.map ((+) rows.Starts[machine]))
            |> fun groups -> gather groups rows
