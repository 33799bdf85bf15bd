namespace Calib.Core

/// A node of a saved fleet.
[<CLIMutable; NoEquality; NoComparison>]
type internal FleetNodeSnapshot =
    {
        Weight: float
        Point: float[]
        /// Empty where the node is linearised at its part's mode.
        Theta: float[]
        /// Empty too where only the population is a draw: the machines are then linearised where the mode has them.
        Offsets: float[]
        PopulationIsDrawn: bool
        MachinesAreDrawn: bool
    }

/// One form of a saved fleet, for all its machines or for the one of that place.
[<CLIMutable; NoEquality; NoComparison>]
type internal FleetPartSnapshot =
    {
        Weight: float
        Machine: int
        Kernel: Kernel
        Relative: bool
        Knots: float[][]
        Mode: FleetNodeSnapshot
        Nodes: FleetNodeSnapshot[]
        /// Of a large fleet, the upper triangles of its system and of its precision's factor, row by row. Else empty.
        System: float[]
        Precision: float[]
        Constant: float
    }

/// All that a fitted fleet needs to predict, as plain data. A list that has nothing to say is empty.
[<CLIMutable; NoEquality; NoComparison>]
type internal FleetSnapshot =
    {
        Simulator: Simulator
        Discrepancy: Discrepancy
        CommonIsDropped: bool
        Inputs: string[]
        SteadyInputs: string[]
        Kernels: Kernel[]
        Orthogonal: bool
        Mesh: float[]
        Varying: string[]
        Correlated: bool
        Observations: Observation[]
        Lam2019: bool
        Priors: (string * Prior)[]
        DefaultPriors: (string * Prior)[]
        Preliminary: float[]
        Centres: float[]
        Seed: int
        Labels: string[]
        Machine: int[]
        Columns: (string * float[])[]
        Response: float[]
        Responses: string[]
        Which: int[]
        Sds: float[]
        Censoring: Censoring[]
        Schedules: Schedule[]
        Parts: FleetPartSnapshot[]
        /// As `AskedSettings` has them.
        Asked: (string * string)[]
        FittedRows: int
        RecentMachines: string[]
        RecentResponses: string[]
        RecentScores: float[][]
    }

[<RequireQualifiedAccess>]
module internal FleetSnapshots =
    let private ofNode (usual: Latent option) (node: FleetNode) : FleetNodeSnapshot =
        let isUsual = usual |> Option.exists (fun latent -> obj.ReferenceEquals(latent, node.Latent))
        { Weight = node.Weight
          Point = node.Point
          Theta = if isUsual then [||] else node.Latent.Theta
          Offsets = if isUsual || node.Held.IsPopulation then [||] else node.Latent.Offsets
          PopulationIsDrawn = not node.Held.IsNothing
          MachinesAreDrawn = node.Held.IsEverything }

    let private toNode (priors: FleetPriors) (usual: Latent) (node: FleetNodeSnapshot) : FleetNode =
        let held =
            if node.MachinesAreDrawn then Held.Everything
            elif node.PopulationIsDrawn then Held.Population
            else Held.Nothing
        let latent =
            if held.IsPopulation then
                Latent.ofOwnValues priors node.Theta (Latent.ownValues priors usual)
            elif node.Theta.Length = 0 then
                usual
            else
                { Theta = node.Theta; Offsets = node.Offsets }
        { Weight = node.Weight; Point = node.Point; Latent = latent; Held = held }

    let private packed (matrix: Matrix) : float[] =
        Array.init matrix.Rows (fun i -> (matrix.Row i).Slice(i).ToArray()) |> Array.concat

    let private unpacked (upper: float[]) : Matrix =
        let size = int (sqrt (2.0 * float upper.Length))
        Matrix.init size size (fun i j -> if j < i then 0.0 else upper[i * (2 * size - i - 1) / 2 + j])

    let private largeOf (rows: int) (part: FleetPartSnapshot) : LargeFleet option =
        if part.System.Length = 0 then
            None
        else
            let system = unpacked part.System
            Matrix.mirrorUpper system
            Some
                { Totals = { System = system; Constant = part.Constant; Rows = rows }
                  Precision = unpacked part.Precision }

    let take (fleet: FleetPosterior) : FleetSnapshot =
        let model = fleet.Priors.Model
        let data = fleet.Data
        let ofPart (part: FleetPart) : FleetPartSnapshot =
            { Weight = part.Weight
              Machine = part.Machine
              Kernel = part.Variant.Kernel
              Relative = part.Variant.Relative
              Knots = part.Knots
              Mode = ofNode None part.Mode
              Nodes = Array.map (ofNode (Some part.Mode.Latent)) part.Nodes
              System = part.Large |> Option.fold (fun _ large -> packed large.Totals.System) [||]
              Precision = part.Large |> Option.fold (fun _ large -> packed large.Precision) [||]
              Constant = part.Large |> Option.fold (fun _ large -> large.Totals.Constant) 0.0 }
        let series, scores = Array.unzip (Map.toArray fleet.Provenance.Recent)
        { Simulator = model.Simulator
          Discrepancy = model.Discrepancy
          CommonIsDropped = model.Fields.CommonIsDropped
          Inputs = FleetModel.discrepancyInputs model
          SteadyInputs = model.Fields.Steady
          Kernels = model.Fields.Kernels
          Orthogonal = model.Fields.Orthogonal
          Mesh = model.Fields.Knots
          Varying = model.Varying
          Correlated = model.Population.Correlated
          Observations = model.Responses |> Array.map (fun response -> response.Observation)
          Lam2019 = model.Lam2019
          Priors = model.Priors
          DefaultPriors = fleet.Priors.Defaults
          Preliminary = fleet.Priors.Preliminary
          Centres = fleet.Priors.Centres
          Seed = model.Seed
          Labels = data.Labels
          Machine = data.Machine
          Columns = data.Columns
          Response = data.Response
          Responses = data.Responses
          Which = data.Which
          Sds = data.Sds
          Censoring = data.Censoring
          Schedules = data.Schedules
          Parts = Array.map ofPart fleet.Parts
          Asked = AskedSettings.write fleet.Provenance.Asked
          FittedRows = fleet.Provenance.FittedRows
          RecentMachines = Array.map fst series
          RecentResponses = Array.map snd series
          RecentScores = scores }

    let restore (saved: FleetSnapshot) : FleetPosterior =
        let data: FleetData =
            { Labels = saved.Labels
              Machine = saved.Machine
              Columns = saved.Columns
              Response = saved.Response
              Responses = saved.Responses
              Which = saved.Which
              Sds = saved.Sds
              Censoring = saved.Censoring
              Lines = [||]
              Schedules = saved.Schedules }
        let stated =
            { FleetModel.create saved.Simulator with
                Population = { Varying = saved.Varying; Correlated = saved.Correlated }
                Fields =
                    { DiscrepancyFields.standard with
                        Form = saved.Discrepancy
                        CommonIsDropped = saved.CommonIsDropped
                        Inputs = Some saved.Inputs
                        Steady = saved.SteadyInputs
                        Kernels = saved.Kernels
                        Orthogonal = saved.Orthogonal
                        Knots = saved.Mesh }
                Observations =
                    saved.Observations |> Array.mapi (fun k observation -> Array.tryItem k saved.Responses, observation)
                Lam2019 = saved.Lam2019
                Priors = saved.Priors
                Seed = saved.Seed }
        let model = { stated with Responses = FleetModel.responsesOf data stated }
        let priors = FleetPriors.create model saved.DefaultPriors saved.Preliminary saved.Centres
        let toPart (part: FleetPartSnapshot) : FleetPart =
            let usual = { Theta = part.Mode.Theta; Offsets = part.Mode.Offsets }
            { Weight = part.Weight
              Machine = part.Machine
              Variant = { Kernel = part.Kernel; Relative = part.Relative }
              Knots = part.Knots
              Mode = toNode priors usual part.Mode
              Nodes = Array.map (toNode priors usual) part.Nodes
              Large = largeOf data.Count part }
        let provenance =
            { Asked = AskedSettings.read saved.Asked stated
              FittedRows = saved.FittedRows
              Recent = Map.ofArray (Array.zip (Array.zip saved.RecentMachines saved.RecentResponses) saved.RecentScores) }
        FleetPosterior(priors, data, Array.map toPart saved.Parts, provenance, None)
