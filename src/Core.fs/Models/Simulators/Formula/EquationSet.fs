namespace Calib.Core

open System
open System.Collections.Generic

[<NoEquality; NoComparison>]
type internal StateEquation = { State: string; Rate: Expression; Initial: Expression }

/// A simulator's statements, checked against each other.
[<NoEquality; NoComparison>]
type internal EquationSet =
    {
        Source: SourceText
        States: StateEquation[]
        /// The time of the initial values.
        Start: float
        /// Each comes after those that it uses.
        Definitions: (string * Expression)[]
        Priors: (string * Prior)[]
        /// An expression that stands alone.
        Bare: Expression option
    }

    /// What a response can be named.
    member this.Named: string[] =
        Array.append (this.States |> Array.map (fun state -> state.State)) (Array.map fst this.Definitions)

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal EquationSet =
    /// A stiff step factors a dense matrix of this side.
    [<Literal>]
    let MostStates = 300

    /// Refuses a statement that parses, and does not fit the others.
    let private refuseStatement (source: SourceText) (statement: Statement) (cause: string) : 'T =
        if source.File.IsSome || source.Text.Trim().Contains '\n' then
            FormulaParser.refuseAt source statement.Place cause
        else
            refuse ("In the " + source.Kind + ", " + cause + ".")

    let private refuseRepeats (source: SourceText) (statements: Statement[]) : unit =
        let seen = HashSet<string>()
        for statement in statements do
            let what =
                match statement.Claim with
                | Rate(name, _)
                | Definition(name, _) -> "equation for " + name
                | Initial(state, _, _) -> "initial value for " + state
                | Belief(name, _) -> "prior for " + name
                | Bare _ -> "expression with no name"
            if not (seen.Add what) then
                refuseStatement source statement ("there is a second " + what + ". Keep one")

    /// Depth first, with a stack of its own, since a chain of definitions may be long.
    let private inOrderOfUse (source: SourceText) (statements: Statement[]) : (string * Expression)[] =
        let defined = Dictionary<string, Statement * Expression>()
        for statement in statements do
            match statement.Claim with
            | Definition(name, value) -> defined[name] <- statement, value
            | _ -> ()
        let ordered = ResizeArray<string * Expression>()
        let finished = HashSet<string>()
        let path = ResizeArray<string>()
        let isWaiting (name: string) = defined.ContainsKey name && not (finished.Contains name)
        for first in defined.Keys do
            if isWaiting first then
                path.Add first
            while path.Count > 0 do
                let name = path[path.Count - 1]
                let value = snd defined[name]
                match Array.tryFind isWaiting (Expression.names value) with
                | Some used when path.Contains used ->
                    let circle = String.Join(" -> ", Seq.skip (path.IndexOf used) path) + " -> " + used
                    refuseStatement source (fst defined[used]) $"the definition of {used} is circular: {circle}"
                | Some used -> path.Add used
                | None ->
                    ordered.Add((name, value))
                    finished.Add name |> ignore
                    path.RemoveAt(path.Count - 1)
        ordered.ToArray()

    /// The names that some expressions use, in the order of first use, where each definition stands for its own.
    let namesIn (definitions: (string * Expression)[]) (expressions: Expression[]) : string[] =
        let defined = dict definitions
        let seen = HashSet<string>()
        let pending = Stack<string>(expressions |> Array.collect Expression.names |> Array.rev)
        [| while pending.Count > 0 do
               let name = pending.Pop()
               if seen.Add name then
                   if defined.ContainsKey name then
                       Expression.names defined[name] |> Array.rev |> Array.iter pending.Push
                   else
                       name |]

    /// The one starting time, and each state's rate and initial value.
    let private statesOf (source: SourceText) (definitions: (string * Expression)[]) (statements: Statement[]) =
        let rates =
            statements
            |> Array.choose (fun statement ->
                match statement.Claim with
                | Rate(state, rate) -> Some(statement, state, rate)
                | _ -> None)
        let isState (name: string) = rates |> Array.exists (fun (_, state, _) -> state = name)
        let initials = Dictionary<string, Expression>()
        let mutable start = None
        for statement in statements do
            let refuseThis (cause: string) : unit = refuseStatement source statement cause
            match statement.Claim with
            | Initial(state, _, _) when not (isState state) ->
                refuseThis $"{state} has an initial value but no equation. Add {state}' = .."
            | Initial(state, _, value) when Array.exists isState (namesIn definitions [| value |]) ->
                refuseThis
                    $"the initial value of {state} uses a state. Write it with numbers, parameters and inputs only"
            | Initial(_, time, _) when not (Double.IsFinite time) || Option.exists ((<>) time) start ->
                refuseThis "the initial values must all be at the same finite time"
            | Initial(state, time, value) ->
                start <- Some time
                initials[state] <- value
            | Belief(name, _) when isState name || Array.exists (fst >> (=) name) definitions ->
                refuseThis $"{name} has an equation, so it cannot have a prior too"
            | Bare _ when rates.Length > 0 ->
                refuseThis "an expression stands alone. Give it a name or a rate, as in y' = -k*y"
            | _ -> ()
        let equationOf (statement: Statement, state: string, rate: Expression) =
            if not (initials.ContainsKey state) then
                let advice = $"such as {state}(0) = 1 or {state}(0) = {state}0"
                refuseStatement source statement $"there must be an initial value for {state}, {advice}"
            { State = state; Rate = rate; Initial = initials[state] }
        defaultArg start 0.0, Array.map equationOf rates

    let read (source: SourceText) : EquationSet =
        let statements = FormulaParser.statements source
        refuseRepeats source statements
        let definitions = inOrderOfUse source statements
        let start, states = statesOf source definitions statements
        if states.Length > MostStates then
            refuse $"An ODE may have at most {MostStates} states. Use a delegate for a larger simulator."
        let claims = statements |> Array.map (fun statement -> statement.Claim)
        { Source = source
          States = states
          Start = start
          Definitions = definitions
          Priors =
            claims
            |> Array.choose (function
                | Belief(name, prior) -> Some(name, prior)
                | _ -> None)
          Bare =
            claims
            |> Array.tryPick (function
                | Bare value -> Some value
                | _ -> None) }

    /// The states that some outputs depend on, directly or through other states.
    let statesBehind (set: EquationSet) (outputs: Expression[]) : StateEquation[] =
        let rec grow (found: StateEquation[]) =
            let used = namesIn set.Definitions (Array.append outputs (found |> Array.map (fun state -> state.Rate)))
            let next = set.States |> Array.filter (fun state -> Array.contains state.State used)
            if next.Length = found.Length then found else grow next
        grow [||]

    /// Adds the definitions to a graph, and gives the function that adds an expression.
    let addTo (graph: Graph) (set: EquationSet) : Expression -> int =
        let defined = Dictionary<string, int>()
        let ofName (name: string) = if defined.ContainsKey name then defined[name] else graph.Variable name
        for name, value in set.Definitions do
            defined[name] <- graph.Add(value, ofName)
        fun expression -> graph.Add(expression, ofName)
