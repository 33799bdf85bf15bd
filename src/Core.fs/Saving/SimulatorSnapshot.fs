namespace Calib.Core

/// What a simulator was made from, and its names. Of a text it is enough to compile it again.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal SimulatorSnapshot =
    {
        Inputs: string[]
        Parameters: string[]
        /// The parameters of its source, before any was given a value for each category.
        Unsplit: string[]
        /// The names that its text gives a prior.
        WithPriors: string[]
        /// Empty for the one output of a plain formula.
        Outputs: string[]
        Histories: string[]
        /// Each parameter that has a value for each category, with its input and the categories.
        Splits: (string * string * string[])[]
        /// Of a simulator that runs over time.
        InitialTime: float option
        Formula: string option
        Equations: string option
        Observed: string option
        /// A foreign program's name, the hash of its file, and its longest step.
        Imported: (string * string * float) option
    }

/// A `History`, or a `StateChanges` with the state as its name.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal EntriesSnapshot = { Name: string; Times: float[]; Values: float[] }

/// A `Schedule`.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal ScheduleSnapshot =
    {
        Origin: float
        Histories: (EntriesSnapshot * Between)[]
        /// Each with whether it replaces the state.
        Events: (EntriesSnapshot * bool)[]
    }

[<RequireQualifiedAccess>]
module internal SimulatorSnapshots =
    let take (simulator: Simulator) : SimulatorSnapshot =
        let named: SimulatorSnapshot =
            { Inputs = simulator.InputNames
              Parameters = simulator.ParameterNames
              Unsplit = simulator.ParameterNames |> Array.map (Categories.origin simulator) |> Array.distinct
              WithPriors = Array.map fst simulator.Traits.Priors
              Outputs = simulator.OutputNames |> Array.filter ((<>) "")
              Histories = simulator.HistoryNames
              Splits = simulator.Splits |> Array.map (fun split -> split.Parameter, split.Input, split.Categories)
              InitialTime = simulator.Traits.InitialTime
              Formula = None
              Equations = None
              Observed = None
              Imported = None }
        match simulator.Source with
        | SimulatorSource.Formula text -> { named with Formula = Some text }
        | SimulatorSource.Equations(text, observed) -> { named with Equations = Some text; Observed = observed }
        | SimulatorSource.Imported(name, hash, step) -> { named with Imported = Some(name, hash, step) }
        | SimulatorSource.Function
        | SimulatorSource.Emulated _ -> named

    let ofSchedule (schedule: Schedule) : ScheduleSnapshot =
        let entries (name: string) (times: float[]) (values: float[]) : EntriesSnapshot =
            { Name = name; Times = times; Values = values }
        { Origin = schedule.Origin
          Histories = schedule.Histories |> Array.map (fun one -> entries one.Name one.Times one.Values, one.Between)
          Events = schedule.Changes |> Array.map (fun one -> entries one.State one.Times one.Amounts, one.Replaces) }
