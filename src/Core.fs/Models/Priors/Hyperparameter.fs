namespace Calib.Core

/// What a hyperparameter measures. That decides its range, its default prior and where its search starts.
[<RequireQualifiedAccess>]
type internal Role =
    /// The sd of noise, or of a field.
    | Sd
    /// The sd of noise as a share of the true value.
    | RelativeSd
    /// The degrees of freedom of heavy-tailed noise.
    | Freedom
    /// A field's length along one of its inputs.
    | Length of input: int
    /// The power of a power-exponential kernel.
    | Power
    /// That power along one input, where each has its own.
    | InputPower of along: int
    /// A field's mean.
    | Mean
    /// The sd between machines of one of the varying parameters.
    | Spread of varying: int
    /// The correlation between machines of two of the varying parameters.
    | Correlation of first: int * second: int

/// The part of a model that declares a hyperparameter.
[<RequireQualifiedAccess>]
type internal Owner =
    | Noise
    | OwnField
    | CommonField
    | Population
    /// The field of an emulator or a map, or a simulator between its runs.
    | Field
    /// The scatter of a simulator's runs about that field.
    | Runs

/// An unknown of a model that is not a parameter of its simulator.
type internal Hyperparameter =
    {
        Name: string
        Role: Role
        Owner: Owner
        /// The response that it describes, where a model has several.
        Response: int
    }

/// The hyperparameters of a part of a model, and the typed handle by which that part reads their values back.
[<NoEquality; NoComparison>]
type internal Declaration<'T> =
    {
        Hyperparameters: Hyperparameter[]
        /// Given the place of this part's first, what reads it from the values of a whole model's hyperparameters.
        ReaderAt: int -> (float[] -> 'T)
    }

/// Builds a model's declaration from those of its parts. A reader runs at every evaluation, so places are worked out
/// before, and what combines parts is inlined.
[<RequireQualifiedAccess>]
module internal Declaration =
    let constant (value: 'T) : Declaration<'T> = { Hyperparameters = [||]; ReaderAt = fun _ _ -> value }

    let scalar (owner: Owner) (role: Role) (name: string) : Declaration<float> =
        { Hyperparameters = [| { Name = name; Role = role; Owner = owner; Response = 0 } |]
          ReaderAt = fun first values -> values[first] }

    let inline map ([<InlineIfLambda>] change: 'T -> 'U) (part: Declaration<'T>) : Declaration<'U> =
        { Hyperparameters = part.Hyperparameters
          ReaderAt =
            fun first ->
                let read = part.ReaderAt first
                fun values -> change (read values) }

    let inline map2
        ([<InlineIfLambda>] combine: 'T -> 'U -> 'V)
        (left: Declaration<'T>)
        (right: Declaration<'U>)
        : Declaration<'V> =
        { Hyperparameters = Array.append left.Hyperparameters right.Hyperparameters
          ReaderAt =
            fun first ->
                let readLeft = left.ReaderAt first
                let readRight = right.ReaderAt(first + left.Hyperparameters.Length)
                fun values -> combine (readLeft values) (readRight values) }

    let inline map3
        ([<InlineIfLambda>] combine: 'T -> 'U -> 'V -> 'W)
        (first: Declaration<'T>)
        (second: Declaration<'U>)
        (third: Declaration<'V>)
        : Declaration<'W> =
        map2 (fun struct (a, b) c -> combine a b c) (map2 (fun a b -> struct (a, b)) first second) third

    let inline all (parts: Declaration<'T>[]) : Declaration<'T[]> =
        let skipped = parts |> Array.scan (fun count part -> count + part.Hyperparameters.Length) 0
        { Hyperparameters = parts |> Array.collect (fun part -> part.Hyperparameters)
          ReaderAt =
            fun first ->
                let readers = parts |> Array.mapi (fun k part -> part.ReaderAt(first + skipped[k]))
                fun values -> Array.init readers.Length (fun k -> readers[k] values) }

    let inline optional (present: bool) (part: Declaration<'T>) : Declaration<'T option> =
        if present then map Some part else constant None

    /// The part as one response's own. `prefix` goes before each name.
    let ofResponse (response: int) (prefix: string) (part: Declaration<'T>) : Declaration<'T> =
        { part with
            Hyperparameters =
                part.Hyperparameters
                |> Array.map (fun one -> { one with Name = prefix + one.Name; Response = response }) }

    let names (part: Declaration<'T>) : string[] = part.Hyperparameters |> Array.map (fun one -> one.Name)

    /// Reads a value for each of the hyperparameters.
    let read (part: Declaration<'T>) : float[] -> 'T = part.ReaderAt 0
