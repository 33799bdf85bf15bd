namespace Calib.Core

/// Puts several outputs on one scale, so that a fit can treat them as one response with the output as an input. They
/// then share a noise and a discrepancy, which few measurements of each could not fix apart (Higdon et al. 2008).
[<RequireQualifiedAccess>]
module internal Stacking =
    /// The sds that have the response's units.
    let private sds = [| "noise.sd"; "own.sd"; "common.sd" |]

    /// With this many measurements of each output, their own scatter sets their units.
    [<Literal>]
    let private EnoughRows = 5

    /// An output's scatter is pulled towards that of all as by this many measurements.
    [<Literal>]
    let private PooledRows = 2.0

    let private median (unknown: Unknown) : float =
        Unknown.fixedValue unknown
        |> Option.defaultWith (fun () -> unknown.Transform.Value(Unknown.quantile unknown 0.5))

    /// The user's prior for each output's noise, where each has one.
    let private stated (priors: (string * Prior)[]) (outputs: OutputSnapshot[]) : Unknown[] option =
        let each = outputs |> Array.map (fun output -> Priors.tryPositive [||] priors (output.Output + ".noise.sd"))
        match Array.choose id each with
        | [||] -> None
        | all when all.Length = outputs.Length && Array.forall (fun one -> median one > 0.0) all -> Some all
        | _ ->
            refuse "Give noise.sd above 0 for every output, or for none: the outputs share one factor on their noise."

    let private isInOwnUnits (priors: (string * Prior)[]) : bool =
        sds |> Array.exists (fun name -> (Priors.tryPositive [||] priors name).IsSome)

    let isNoiseFixed (surrogate: Surrogate) (model: FleetModel) : bool =
        stated model.Priors surrogate.Saved.Outputs
        |> Option.defaultValue (Option.toArray (Priors.tryPositive [||] model.Priors "noise.sd"))
        |> Array.exists (Unknown.isFree >> not)

    /// Noise that follows the size of the response needs its true zero.
    let isAdditive (model: FleetModel) : bool =
        if model.Observations |> Array.exists (fst >> Option.isSome) then
            refuse "The outputs of runs share one kind of noise. Give [[noise]] without a response's name."
        model.Observations |> Array.forall (fun (_, kind) -> kind.IsConstant || kind.IsStudent)

    /// Each output's unit is the user's noise for it, or else the sd of its runs.
    let scaled (model: FleetModel) (found: Emulators) : OutputSnapshot[] =
        let priors = model.Priors
        let given = stated priors found.Made.Outputs
        found.Made.Outputs
        |> Array.mapi (fun r output ->
            let centre = Statistics.mean found.Reached[r]
            let unit =
                match given with
                | Some all -> median all[r]
                | None when isInOwnUnits priors -> 1.0
                | None -> [ Statistics.sd found.Reached[r]; abs centre; 1.0 ] |> List.find (fun size -> size > 0.0)
            { output with Centre = (if isAdditive model then centre else 0.0); Unit = unit })

    /// The units again, from the residuals of a first fit, where there are enough of them and the user has set none.
    let rescaled
        (priors: (string * Prior)[])
        (which: float[])
        (residuals: float[])
        (outputs: OutputSnapshot[])
        : OutputSnapshot[] =
        let own (r: int) =
            Indices.pick (Indices.indicesWhere which.Length (fun row -> int which[row] = r)) residuals
        let pooled = Statistics.mean (Array.map2 (*) residuals residuals)
        let factor (r: int) =
            sqrt (
                (Vector.squares (own r) + PooledRows * pooled / float outputs.Length)
                / (float (own r).Length + PooledRows)
                / pooled
            )
        if
            (stated priors outputs).IsSome
            || isInOwnUnits priors
            || which.Length < EnoughRows * outputs.Length
            || not (pooled > 0.0)
        then
            outputs
        else
            outputs
            |> Array.mapi (fun r output ->
                if (own r).Length = 0 then output else { output with Unit = output.Unit * factor r })

    /// The data as one response, with the output of each row as one more input.
    let stacked (surrogate: Surrogate) (data: FleetData) : FleetData =
        if surrogate.IsStacked && data.Responses.Length = 0 then
            refuse "The runs have several outputs. Name the one that each row measures with FleetData.withResponses."
        let which () =
            Surrogate.OutputColumn,
            surrogate.PlacesOf(Array.init data.Count (fun row -> data.Responses[data.ResponseOf row]))
        { data with
            Columns =
                if surrogate.IsStacked then
                    Columns.check data.Count (Array.append data.Columns [| which () |])
                else
                    data.Columns
            Responses = [||]
            Which = [||] }

    /// The measurements as the fit sees them.
    let standardised (surrogate: Surrogate) (data: FleetData) : FleetData =
        let rows = Array.map (Columns.find data.Columns) surrogate.Inputs
        let standard (row: int) (value: float) =
            let output = surrogate.OutputOf(rows, row)
            (value - output.Centre) / output.Unit
        { data with
            Response = Array.mapi standard data.Response
            Sds = data.Sds |> Array.mapi (fun row sd -> sd / surrogate.OutputOf(rows, row).Unit) }

    /// The inverse of `stacked` and `standardised`, for the values and their responses.
    let unstacked (surrogate: Surrogate) (data: FleetData) : FleetData =
        let outputs = surrogate.Saved.Outputs
        if surrogate.IsStacked then
            let which = Array.map int (Columns.find data.Columns Surrogate.OutputColumn)
            { data with
                Columns = data.Columns |> Array.filter (fun (name, _) -> name <> Surrogate.OutputColumn)
                Response = Array.map2 (fun r value -> outputs[r].Centre + outputs[r].Unit * value) which data.Response
                Responses = outputs |> Array.map (fun output -> output.Output)
                Which = which }
        else
            data

    /// The priors of the shared sds, in the outputs' units. With few measurements the residuals of a least-squares fit
    /// say nothing of them, so the runs' own scatter stands in.
    let priors (surrogate: Surrogate) (data: FleetData) (fields: string list) (model: FleetModel) : (string * Prior)[] =
        let given = model.Priors
        let outputs = surrogate.Saved.Outputs
        let perOutput =
            [| for output in outputs do
                   for name in [ ".noise.sd"; ".noise.variance" ] -> output.Output + name |]
        let width (one: Unknown) = log (one.Transform.Value(Unknown.quantile one 0.84) / median one)
        let isNew (name: string, _: Prior) = (Priors.tryPositive [||] given name).IsNone
        match stated given outputs with
        | Some all when Array.exists Unknown.isFree all ->
            [| "noise.sd", DefaultPriors.about (Array.filter Unknown.isFree all |> Array.averageBy width) 1.0 |]
        | Some _ -> [| "noise.sd", Prior.fixedAt 1.0 |]
        | None when
            data.Count >= 3 * surrogate.Parameters.Length
            || data.Sds.Length > 0
            || isInOwnUnits given
            || not (isAdditive model)
            ->
            [||]
        | None -> [| for name in "noise" :: fields -> name + ".sd", DefaultPriors.about Vagueness.Slight 0.05 |]
        |> Array.filter isNew
        |> Array.append (given |> Array.filter (fun (name, _) -> not (Array.contains name perOutput)))

    /// Each shared sd once more for each output, in its own units.
    let inOwnUnits (outputs: OutputSnapshot[]) (findings: Findings) : Findings =
        let inUnits (output: OutputSnapshot) (shared: Estimate) =
            let marginal = shared.Marginal
            let transform, means =
                match shared.Transform with
                | Transform.Logit(lower, upper) ->
                    Transform.Logit(output.Unit * lower, output.Unit * upper), marginal.Means
                | Transform.Log -> Transform.Log, Array.map ((+) (log output.Unit)) marginal.Means
                | other -> other, Vector.scaled output.Unit marginal.Means
            Estimate(output.Output + "." + shared.Name, transform, { marginal with Means = means }, shared.Convergence)
        let shared = findings.Estimates |> Array.filter (fun estimate -> Array.contains estimate.Name sds)
        let added = Array.allPairs outputs shared
        let extended (draws: Draws) =
            let names = Array.ofList draws.Names
            let drawn =
                added
                |> Array.choose (fun (output, one) ->
                    Array.tryFindIndex ((=) one.Name) names |> Option.map (fun k -> output, k))
            let beforeLast (items: 'T[]) (more: 'T[]) = Array.insertManyAt (items.Length - 1) more items
            Draws(
                beforeLast names (drawn |> Array.map (fun (output, k) -> output.Output + "." + names[k])),
                draws.Values
                |> Array.map (
                    Array.map (fun draw ->
                        beforeLast draw (drawn |> Array.map (fun (output, k) -> output.Unit * draw[k])))
                )
            )
        { findings with
            Estimates = Array.append findings.Estimates (added |> Array.map (fun pair -> pair ||> inUnits))
            Draws = Option.map extended findings.Draws }
