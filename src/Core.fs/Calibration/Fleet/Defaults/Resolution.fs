namespace Calib.Core

open System

/// What in a table would let a fit take its noise for zero: rounding, and rows that are true by definition.
[<RequireQualifiedAccess>]
module internal Resolution =
    /// Fewer distinct values than this lie on some lattice by chance.
    [<Literal>]
    let private LeastDistinct = 6

    /// A gap counts as whole steps if it is within this share of one. Rounded values that were then converted to other
    /// units, and rounded again, stay within it.
    [<Literal>]
    let private OffLattice = 0.05

    /// The smallest gap may be up to this many steps.
    [<Literal>]
    let private MostSteps = 10

    /// Rounding is coarse enough to matter where this share of the rows equal the one before.
    [<Literal>]
    let private LeastTies = 0.02

    /// A value that this many machines share exactly, where their other rows scatter, was not measured.
    [<Literal>]
    let private LeastAgreeing = 4

    /// They scatter if the residuals are this many steps of rounding.
    [<Literal>]
    let private ScatterSteps = 5.0

    /// Equal but for rounding error, as a share of the response's size.
    [<Literal>]
    let private Exactly = 1e-9

    /// The step to which the values were rounded, or 0 if there is none.
    let step (values: float[]) : float =
        let sorted = Array.sort values
        let gaps =
            Array.pairwise sorted
            |> Array.map (fun (a, b) -> b - a)
            |> Array.filter (fun gap -> gap > Exactly * Vector.largest [| sorted[0]; Array.last sorted |])
        let fits (candidate: float) =
            // A long gap gathers the candidate's own error, so it says nothing.
            let short = gaps |> Array.filter (fun gap -> gap < 50.0 * candidate)
            short.Length >= LeastDistinct
            && short |> Array.forall (fun gap -> abs (gap / candidate - Math.Round(gap / candidate)) < OffLattice)
        if gaps.Length < LeastDistinct then
            0.0
        else
            let least = Array.min gaps
            Seq.init MostSteps (fun k -> least / float (k + 1)) |> Seq.tryFind fits |> Option.defaultValue 0.0

    /// The sd of the error that rounding alone gives one response. Its step shows in neighbouring rows that are equal.
    /// Without those, a coarse step is rather the plan of the experiment, as where times to set lengths are taken, and
    /// only the last decimal place counts.
    let noise (rows: Rows) (response: int) : float =
        let members = Rows.ofResponse response rows |> Array.filter (fun row -> (rows.CensoringOf row).IsExact)
        let lattice = step (Indices.pick members rows.Response)
        let isTied (a: int, b: int) = rows.Response[a] = rows.Response[b] && rows.MachineOf a = rows.MachineOf b
        let ties = Array.pairwise members |> Array.filter isTied
        let divides (place: float) = abs (lattice / place - Math.Round(lattice / place)) < 1e-6
        let lastPlace () =
            Seq.init 3 (fun k -> 10.0 ** (floor (log10 lattice + 1e-6) - float k))
            |> Seq.tryFind divides
            |> Option.defaultValue 0.0
        (if lattice = 0.0 || float ties.Length > LeastTies * float members.Length then
             lattice
         else
             lastPlace ())
        / sqrt 12.0

    /// The noise that the residuals' second differences imply, which no smooth misfit enters (Gasser, Sroka and
    /// Jennen-Steinmetz 1986). None where no machine has three rows.
    let private roughness (rows: Rows) (residuals: float[]) (members: int[]) : float option =
        let differences =
            Array.windowed 3 members
            |> Array.filter (fun three -> rows.MachineOf three[0] = rows.MachineOf three[2])
            |> Array.map (fun three -> residuals[three[0]] - 2.0 * residuals[three[1]] + residuals[three[2]])
        if differences.Length = 0 then None else Some(Statistics.rms differences / sqrt 6.0)

    /// Of one response's rows, those where no parameter moves the simulator and the value equals it, and those where
    /// all of several machines have the very same value.
    let private definitional (rows: Rows) (output: Matrix) (members: int[]) : int[] =
        let values = Indices.pick members rows.Response
        let columns = Array.init (output.Columns - 1) ((+) 1)
        let sizes =
            columns
            |> Array.map (fun k -> members |> Array.fold (fun most row -> max most (abs output[row, k])) 0.0)
        let tiny = Exactly * Vector.largest values
        let isPinned (row: int) =
            abs (rows.Response[row] - output[row, 0]) <= tiny
            && Array.forall2 (fun k size -> abs output[row, k] <= Exactly * size) columns sizes
        let scatter = Statistics.rms (members |> Array.map (fun row -> rows.Response[row] - output[row, 0]))
        let agreeing =
            if rows.Machines < LeastAgreeing || rows.Inputs.Length = 0 || scatter < ScatterSteps * step values then
                [||]
            else
                let distinct, places = Points.distinct (Points.pick members rows.Inputs)
                let first = Array.create distinct[0].Length nan
                let counts = Array.zeroCreate<int> distinct[0].Length
                for place, value in Array.zip places values do
                    if counts[place] = 0 then
                        first[place] <- value
                    counts[place] <- if value = first[place] && counts[place] >= 0 then counts[place] + 1 else -1
                Indices.pick (Indices.indicesWhere members.Length (fun i -> counts[places[i]] >= LeastAgreeing)) members
        let found =
            Array.distinct (
                Array.append (if Vector.largest sizes > 0.0 then Array.filter isPinned members else [||]) agreeing
            )
        // Where most rows are so, the data are exact and not measured at all.
        if 2 * found.Length > members.Length then
            [||]
        else
            found |> Array.filter (fun row -> (rows.CensoringOf row).IsExact && Double.IsNaN(rows.SdOf row))

    /// The data with a known sd for each row that is true by definition, so that it says nothing of the noise, and a note.
    /// A response whose noise is fixed needs none.
    let setAside (model: FleetModel) (rows: Rows) (parameters: float[]) (data: FleetData) : FleetData * string list =
        use workspace = new Workspace(true)
        let output = workspace.Matrix(rows.Count, 1 + parameters.Length)
        Array.iter model.Simulator.Evaluate (Rows.evaluations rows parameters output)
        let residuals =
            FleetProblem.measured model rows
            |> Array.mapi (fun row value ->
                value - Observation.working model.Responses[rows.ResponseOf row].Observation output[row, 0])
        let isInferred (response: int) =
            FleetPriors.declared model
            |> Array.filter (fun one -> one.Owner.IsNoise && one.Response = response)
            |> Array.exists (FleetPriors.tryHyperparameter model model.Priors >> Option.forall Unknown.isFree)
        let ofResponse (response: int) =
            let members = Rows.ofResponse response rows
            match (if isInferred response then definitional rows output members else [||]) with
            | [||] -> [||]
            | found ->
                let sd =
                    roughness rows residuals (Array.except found members)
                    |> Option.defaultValue (Statistics.rms (Indices.pick members residuals))
                if sd > 0.0 then found |> Array.map (fun row -> rows.Source[row], sd) else [||]
        match Array.unzip (Array.collect ofResponse (Array.init model.Responses.Length id)) with
        | [||], _ -> data, []
        | found, sds ->
            let before = if data.Sds.Length = 0 then Array.create data.Count nan else data.Sds
            { data with Sds = Vector.replace found sds before },
            [ $"{found.Length} of the rows are true by definition, as a zero at time zero is, so the noise is inferred from the others." ]
