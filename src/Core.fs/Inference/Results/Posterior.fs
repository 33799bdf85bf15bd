namespace Calib.Core

/// Which part of a calibrated model to predict.
[<RequireQualifiedAccess>]
type Part =
    /// The true response: simulator plus discrepancy.
    | Response
    /// The simulator alone, at the calibrated parameters.
    | Simulator
    /// What the simulator misses.
    | Discrepancy
    /// The part of the discrepancy that all machines share.
    | CommonDiscrepancy

/// Where and what to predict.
[<NoEquality; NoComparison>]
type Query =
    internal
        {
            Count: int
            Columns: (string * float[])[]
            Machines: string[] option
            Part: Part
            Observed: bool
            PlugIn: bool
            Responses: string[] option
            /// The known sd of a measurement at each point; empty where none is known.
            Sds: float[]
        }

/// Checks on named columns of numbers.
[<RequireQualifiedAccess>]
module internal Columns =
    /// Copies of the columns, once each is known to be finite, `count` long and alone in its name.
    let check (count: int) (columns: (string * float[]) seq) : (string * float[])[] =
        let copies = columns |> Seq.map (fun (name, values) -> name, Array.copy values) |> Array.ofSeq
        for name, values in copies do
            if values.Length <> count then
                refuse (
                    "The column '"
                    + name
                    + "' has "
                    + string values.Length
                    + " values where "
                    + string count
                    + " are needed."
                )
            if not (Vector.allFinite values) then
                refuse (
                    "Value "
                    + string (1 + Array.findIndex (System.Double.IsFinite >> not) values)
                    + " of '"
                    + name
                    + "' is not a finite number. Correct it or leave its row out."
                )
            if (copies |> Array.filter (fun (other, _) -> other = name)).Length > 1 then
                refuse ("Two columns are named '" + name + "'. Rename one.")
        copies

    let find (columns: (string * float[])[]) (name: string) : float[] =
        match columns |> Array.tryFind (fun (other, _) -> other = name) with
        | Some(_, values) -> values
        | None ->
            refuse (
                "There are no values for the input '"
                + name
                + "'. The columns given are: "
                + listed (Array.map fst columns)
                + "."
            )

    /// A warning that names the inputs in which points lie further than `margin` spans outside the data.
    let extrapolation (margin: float) (names: string[]) (data: float[][]) (points: float[][]) : Warning option =
        let outside (k: int) =
            let low, high = Array.min data[k], Array.max data[k]
            let far =
                points[k]
                |> Array.filter (fun x -> x < low - margin * (high - low) || x > high + margin * (high - low))
            if far.Length = 0 then
                None
            else
                Some(
                    names[k]
                    + " = "
                    + show (Array.maxBy (fun x -> abs (x - 0.5 * (low + high))) far)
                    + ", where the data span "
                    + show low
                    + " to "
                    + show high
                )
        match Array.choose outside (Array.init names.Length id) with
        | [||] -> None
        | places ->
            Some(
                "Some predictions are far extrapolations ("
                + String.concat "; " places
                + "). They rest on the model's assumptions, which no data check there."
                |> warn WarningKind.Extrapolation
            )

/// Makes queries. A new query asks for the true response, without measurement noise.
[<RequireQualifiedAccess>]
module Query =
    /// Points, as one named column for each input.
    let at (columns: (string * float[]) seq) : Result<Query, string> =
        attempt (fun () ->
            let given = Array.ofSeq columns
            let count = if given.Length = 0 then 1 else (snd given[0]).Length
            { Count = count
              Columns = Columns.check count given
              Machines = None
              Responses = None
              Sds = [||]
              Part = Part.Response
              Observed = false
              PlugIn = false })

    /// So many points, for a model that has no inputs.
    let withoutInputs (count: int) : Query =
        System.ArgumentOutOfRangeException.ThrowIfNegative count
        { orRefuse (at []) with Count = count }

    /// For a step emulator: a state's value at the start of each point's run, or NaN where the runs are to say.
    let startingFrom (state: string) (values: float seq) (query: Query) : Query =
        let starts = Array.ofSeq values
        if starts.Length <> query.Count || Array.exists System.Double.IsInfinity starts then
            invalidArg (nameof values) "Give one finite value or NaN for each point."
        { query with Columns = Array.append [| "initial." + state, starts |] query.Columns }

    /// One machine for each point. Without them, or for a label that the fit never saw, a fleet predicts a new member.
    let forMachines (machines: string seq) (query: Query) : Query =
        let labels = Array.ofSeq machines
        if query.Columns.Length > 0 && labels.Length <> query.Count then
            invalidArg (nameof machines) "Give one machine for each point."
        { query with Machines = Some labels; Count = labels.Length }

    /// One response for each point, for a model that has several.
    let forResponses (responses: string seq) (query: Query) : Query =
        let names = Array.ofSeq responses
        if (query.Columns.Length > 0 || query.Machines.IsSome) && names.Length <> query.Count then
            invalidArg (nameof responses) "Give one response for each point."
        { query with Responses = Some names; Count = names.Length }

    /// Asks for one part of the model.
    let ofPart (part: Part) (query: Query) : Query = { query with Part = part }

    /// Adds the measurement noise.
    let observed (query: Query) : Query = { query with Observed = true }

    /// Holds the hyperparameters at their most probable values.
    let plugIn (query: Query) : Query = { query with PlugIn = true }

/// The answer to a query.
[<Sealed>]
type Predictions internal (distributions: Mixture[], warnings: Warning list, notes: string list) =
    /// One distribution for each point.
    member _.Distributions: System.Collections.Generic.IReadOnlyList<Mixture> = System.Array.AsReadOnly distributions

    /// Reasons to doubt them.
    member _.Warnings: string list = textsOf warnings

    /// The same, each with its kind.
    member _.TypedWarnings: Warning list = warnings

    /// What was assumed.
    member _.Notes: string list = List.map Wording.forFSharp notes

    member internal _.All: Mixture[] = distributions

/// The draws of Markov chains, in the user's units.
[<Sealed>]
type Draws internal (names: string[], values: float[][][]) =
    let places = lazy (names |> Array.mapi (fun k name -> name, k) |> Array.rev |> readOnlyDict)

    /// The quantities drawn. After MCMC the last is `log_posterior`, which is known up to a constant.
    member _.Names: string list = List.ofArray names

    /// The number of chains.
    member _.Chains: int = values.Length

    /// The number of draws in each chain.
    member _.Count: int = values[0].Length

    /// One chain's draws of one quantity. Chains count from 0.
    member _.Trace(chain: int, name: string) : float[] = Points.row values[chain] places.Value[name]

    /// By chain, draw and quantity.
    member internal _.Values: float[][][] = values

/// What a fit found, apart from what it needs to predict.
[<NoEquality; NoComparison>]
type internal Findings =
    {
        Estimates: Estimate[]
        /// NaN where the method gives none.
        LogEvidence: float
        Warnings: Warning[]
        Notes: string[]
        /// The settings used, as names and values.
        Settings: (string * string)[]
        Draws: Draws option
    }

    static member Blank: Findings =
        { Estimates = [||]
          LogEvidence = nan
          Warnings = [||]
          Notes = [||]
          Settings = [||]
          Draws = None }

/// A fitted model that can be drawn from. Draws come by draw, then by point or quantity.
type internal IDrawn =
    /// Joint draws of what the query asks for. NaN marks a point at which a draw's simulator is undefined.
    abstract DrawPredictions: execution: Execution * seed: Seed * count: int * query: Query -> float[][]

    /// Joint draws of named unknowns, on any rising scale. Only their ranks are used, so they may be coarse.
    abstract DrawUnknowns: execution: Execution * seed: Seed * count: int -> string[] * float[][]

/// What each kind of fitted model provides.
type internal IFitted =
    inherit IDrawn
    abstract Inputs: string[]
    /// Empty unless the data named their machines.
    abstract Machines: string[]
    abstract Predict: Execution * Query -> Predictions
    /// The prior density of a named quantity, where it has one of its own.
    abstract PriorDensity: string -> (float -> float) option

/// A fitted model of any kind.
[<Sealed>]
type Posterior internal (fitted: IFitted, findings: Findings) =
    /// The inputs that a query must give.
    member _.Inputs: string list = List.ofArray fitted.Inputs

    /// The machines' labels; empty unless the data named them.
    member _.Machines: string list = List.ofArray fitted.Machines

    /// The simulator's parameters, the hyperparameters, and then each machine's own values.
    member _.Estimates: Estimate list = List.ofArray findings.Estimates

    /// The log marginal likelihood of the data, where the method gives one.
    member _.LogEvidence: float option =
        if System.Double.IsNaN findings.LogEvidence then None else Some findings.LogEvidence

    /// Reasons to doubt the result.
    member _.Warnings: string list = textsOf findings.Warnings

    /// The same, each with its kind.
    member _.TypedWarnings: Warning list = List.ofArray findings.Warnings

    /// What the fit chose or assumed.
    member _.Notes: string list = [ for note in findings.Notes -> Wording.forFSharp note ]

    /// The settings used, as names and values.
    member _.Settings: (string * string) list = List.ofArray findings.Settings

    /// The chains' draws, after MCMC.
    member _.Draws: Draws option = findings.Draws

    member internal _.Fitted: IFitted = fitted
    member internal _.Findings: Findings = findings

/// Asks things of a fitted model.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Posterior =
    /// The estimate of that name, if there is one.
    let tryFind (name: string) (posterior: Posterior) : Estimate option =
        posterior.Findings.Estimates |> Array.tryFind (fun estimate -> estimate.Name = name)

    /// The prior density of a named quantity, where it has one of its own.
    let priorDensity (name: string) (posterior: Posterior) : (float -> float) option =
        posterior.Fitted.PriorDensity name

    /// With these warnings in place of its own, for a caller that knows more of the data. They are saved with it.
    let withWarnings (warnings: Warning seq) (posterior: Posterior) : Posterior =
        Posterior(posterior.Fitted, { posterior.Findings with Warnings = Array.distinct (Array.ofSeq warnings) })

    /// With these notes after its own.
    let addNotes (notes: string seq) (posterior: Posterior) : Posterior =
        let all = Array.distinct (Array.append posterior.Findings.Notes (Array.ofSeq notes))
        Posterior(posterior.Fitted, { posterior.Findings with Notes = all })

    /// The predictive distribution at each point of the query.
    let predict (execution: Execution) (posterior: Posterior) (query: Query) : Result<Predictions, string> =
        attempt (fun () ->
            if query.Count = 0 then
                Predictions([||], [], [])
            else
                posterior.Fitted.Predict(execution, query))
