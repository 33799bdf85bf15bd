namespace Calib.Core

/// What a simulator was made from, so that it can be shown and saved.
[<RequireQualifiedAccess>]
type internal SimulatorSource =
    | Formula of formula: string
    | Equations of equations: string * observed: string option
    | Function
    /// A foreign program: its name, the hash of its file, and the longest step that it is advanced by.
    | Imported of name: string * hash: string * step: float
    /// An emulator. The last few parameters are standard normal numbers that stand for its error.
    | Emulated of errors: int

/// A parameter that has a value for each category. The input holds the index of a row's category.
type internal PerCategory = { Parameter: string; Input: string; Categories: string[] }

/// A function of inputs and parameters, with its derivatives by the parameters.
[<NoEquality; NoComparison>]
type Simulator =
    internal
        {
            Source: SimulatorSource
            InputNames: string[]
            ParameterNames: string[]
            /// What `Evaluation.Responses` counts. The one output of a plain formula is named "".
            OutputNames: string[]
            /// What it reads from a machine's `Schedule`. These are not among the inputs.
            HistoryNames: string[]
            /// What a `Schedule`'s events can change.
            StateNames: string[]
            ScheduleColumns: ScheduleColumns
            /// The parameters of the source that were split by category, in the order of splitting.
            Splits: PerCategory[]
            Traits: SimulatorTraits
            /// Whether the value is affine in the parameters for which the test holds, with the others held still.
            IsLinearIn: (string -> bool) -> bool
            Evaluate: Evaluation -> unit
            /// Values alone, at as many sets of parameters as Output has columns: at most `Evaluation.Lanes`.
            /// Parameter k of set s is `Parameters[k * Evaluation.Lanes + s]`.
            EvaluateMany: Evaluation -> unit
        }

    /// The parameters that are the user's: all but those of an emulator's error.
    member internal this.OwnParameters: string[] =
        match this.Source with
        | SimulatorSource.Emulated errors -> Array.take (this.ParameterNames.Length - errors) this.ParameterNames
        | _ -> this.ParameterNames

    /// The names of the inputs. An ODE's first input is its time.
    member this.Inputs: string list = List.ofArray this.InputNames

    /// Those inputs that hold the place of a category, each with its categories.
    member this.Categories: (string * string list) list =
        [ for split in Array.distinctBy (fun split -> split.Input) this.Splits ->
              split.Input, List.ofArray split.Categories ]

    /// The names of the parameters, in the order of their first use.
    member this.Parameters: string list = List.ofArray this.ParameterNames
