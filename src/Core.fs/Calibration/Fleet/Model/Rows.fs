namespace Calib.Core

open System

/// The data as the computations take them: machine by machine, then response by response, then in the order of the
/// discrepancy's inputs. A list that has nothing to say is empty, as in `FleetData`.
[<NoEquality; NoComparison>]
type internal Rows =
    {
        /// Machine j has rows Starts[j] to Starts[j + 1] - 1.
        Starts: int[]
        /// The simulator's inputs.
        Inputs: float[][]
        /// With several responses, the first of these is the response's index.
        DiscrepancyInputs: float[][]
        Response: float[]
        Which: int[]
        Sds: float[]
        Censoring: Censoring[]
        Schedules: Schedule[]
        /// Each row's place in the data.
        Source: int[]
    }

    member this.Count: int = this.Response.Length
    member this.Machines: int = this.Starts.Length - 1
    member this.SizeOf(machine: int) : int = this.Starts[machine + 1] - this.Starts[machine]
    member this.Of(machine: int) : int[] = Array.init (this.SizeOf machine) ((+) this.Starts[machine])
    member inline this.ResponseOf(row: int) : int = if this.Which.Length = 0 then 0 else this.Which[row]
    member inline this.SdOf(row: int) : float = if this.Sds.Length = 0 then nan else this.Sds[row]

    member inline this.CensoringOf(row: int) : Censoring =
        if this.Censoring.Length = 0 then Censoring.Exact else this.Censoring[row]

    member this.ScheduleOf(machine: int) : Schedule =
        if this.Schedules.Length = 0 then Schedule.empty else this.Schedules[machine]

    member this.MachineOf(row: int) : int =
        let found = Array.BinarySearch(this.Starts, row)
        if found >= 0 then found else ~~~found - 1

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Rows =
    let private reordered (groups: int[][]) (rows: Rows) : Rows =
        let order = Array.concat groups
        let inputs = Points.pick order rows.Inputs
        let picked (column: float[]) =
            match rows.Inputs |> Array.tryFindIndex (fun input -> obj.ReferenceEquals(input, column)) with
            | Some k -> inputs[k]
            | None -> Indices.pick order column
        { rows with
            Starts = groups |> Array.scan (fun start group -> start + group.Length) 0
            Inputs = inputs
            DiscrepancyInputs = Array.map picked rows.DiscrepancyInputs
            Response = Indices.pick order rows.Response
            Which = FleetData.pickAny order rows.Which
            Sds = FleetData.pickAny order rows.Sds
            Censoring = FleetData.pickAny order rows.Censoring
            Source = Indices.pick order rows.Source }

    /// These rows. Each group is of one machine, and is not empty.
    let gather (groups: int[][]) (rows: Rows) : Rows =
        { reordered groups rows with
            Schedules = FleetData.pickAny (groups |> Array.map (fun group -> rows.MachineOf group[0])) rows.Schedules }

    /// Each machine's rows of the data, sorted by these keys.
    let groups (data: FleetData) (keys: float[][]) : int[][] =
        let counts = Array.zeroCreate<int>(max 1 data.Labels.Length)
        for machine in data.Machine do
            counts[machine] <- counts[machine] + 1
        let found = counts |> Array.map ResizeArray<int>
        data.Machine |> Array.iteri (fun row machine -> found[machine].Add row)
        let order = Comparison(fun a b -> Points.compareRows keys a b)
        found
        |> Array.map (fun rows ->
            let mutable isSorted = true
            for k in 1 .. rows.Count - 1 do
                isSorted <- isSorted && order.Invoke(rows[k - 1], rows[k]) <= 0
            if not isSorted then
                rows.Sort order
            rows.ToArray())

    /// The responses' indices as a column, where there are several.
    let responseColumn (which: int[]) : float[][] = if which.Length = 0 then [||] else [| Array.map float which |]

    /// Ties are broken by every other column, so the order of the data's rows leaves no trace.
    let arrange (inputs: string[]) (discrepancyInputs: string[]) (data: FleetData) : Rows =
        let columns = Array.map (Columns.find data.Columns)
        let places = Array.append (responseColumn data.Which) (columns discrepancyInputs)
        { Starts = [||]
          Inputs = columns inputs
          DiscrepancyInputs = if discrepancyInputs.Length = 0 then [||] else places
          Response = data.Response
          Which = data.Which
          Sds = data.Sds
          Censoring = data.Censoring
          Schedules = data.Schedules
          Source = Array.init data.Count id }
        |> reordered (groups data (Array.concat [ places; columns inputs; [| data.Response |] ]))

    let ofMachines (machines: int[]) (rows: Rows) : Rows = gather (Array.map rows.Of machines) rows

    /// Machines that hold about `count` rows, spread evenly over the fleet, and at least `least` of them.
    let sample (least: int) (count: int) (rows: Rows) : int[] =
        Indices.spaced rows.Machines (max least (int (float count * float rows.Machines / float rows.Count)))

    /// Some machines in runs of about `count` rows.
    let blocks (count: int) (machines: int[]) (rows: Rows) : int[][] =
        Array.chunkBySize (max 1 (int (float count * float rows.Machines / float rows.Count))) machines

    let ofResponse (response: int) (rows: Rows) : int[] =
        Indices.indicesWhere rows.Count (fun row -> rows.ResponseOf row = response)

    /// Of a value for each row, those of one response.
    let valuesOf (response: int) (rows: Rows) (values: float[]) : float[] =
        if rows.Which.Length = 0 then values else Indices.pick (ofResponse response rows) values

    /// The rows of each response of one machine.
    let series (rows: Rows) (machine: int) : int[][] =
        if rows.Which.Length = 0 then
            [| rows.Of machine |]
        else
            rows.Of machine |> Array.groupBy (Array.get rows.Which) |> Array.map snd

    /// About `most` rows, spread evenly over the machines and over each one's inputs, and at most `each` of one machine.
    let thinned (most: int) (each: int) (rows: Rows) : Rows =
        let allowed = min each (max (min 60 (most / 10)) (most / rows.Machines))
        let some (machine: int) =
            let all = series rows machine
            all
            |> Array.collect (fun one -> Indices.pick (Indices.spaced one.Length (max 2 (allowed / all.Length))) one)
        if
            rows.Count <= most
            && Array.forall (fun machine -> rows.SizeOf machine <= each) (Array.init rows.Machines id)
        then
            rows
        else
            let machines = Indices.spaced rows.Machines (max 1 (most / min allowed (rows.Count / rows.Machines)))
            gather (Array.map some machines) rows

    /// The job of evaluating a simulator on one machine's rows.
    let evaluation (rows: Rows) (machine: int) (parameters: float[]) (output: Matrix) : Evaluation =
        { Evaluation.create rows.Inputs rows.Starts[machine] (rows.SizeOf machine) parameters output with
            Responses = rows.Which
            Schedule = rows.ScheduleOf machine }

    /// The jobs that cover all the rows at one value of the parameters: one job, unless machines have schedules.
    let evaluations (rows: Rows) (parameters: float[]) (output: Matrix) : Evaluation[] =
        if rows.Schedules.Length = 0 then
            [| { evaluation rows 0 parameters output with Count = rows.Count } |]
        else
            Array.init rows.Machines (fun machine -> evaluation rows machine parameters output)

    /// A simulator is evaluated on about this many rows at a time, which bounds the memory.
    [<Literal>]
    let private SimulatedRows = 65536

    /// A simulator's value at each row, at one value of the parameters.
    let simulated (simulator: Simulator) (parameters: float[]) (rows: Rows) : float[] =
        let ofRows (some: Rows) =
            use workspace = new Workspace(true)
            let output = workspace.Matrix(some.Count, 1)
            Array.iter simulator.Evaluate (evaluations some parameters output)
            Matrix.column output 0
        if rows.Count <= SimulatedRows then
            ofRows rows
        else
            blocks SimulatedRows (Array.init rows.Machines id) rows
            |> Array.collect (fun block -> ofRows (ofMachines block rows))
