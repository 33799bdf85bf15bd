namespace Calib.Core

open System

/// Walks along a machine's schedule, on the machine's own clock. It keeps the context's histories current, and applies
/// the events. A history that the schedule lacks is undefined.
[<Sealed>]
type internal Timeline(histories: string[], states: string[], context: OdeContext, layout: OdeLayout) =
    static let missing: History = { Name = ""; Times = [| 0.0 |]; Values = [| nan |]; Between = Between.Hold }

    let logs = Array.create histories.Length missing
    /// For each history, the count of its entries that lie before the piece at hand.
    let passed = Array.zeroCreate<int> histories.Length
    /// And the entry of its next turn, on the way forwards.
    let turns = Array.zeroCreate<int> histories.Length
    let mutable changes = Array.empty<StateChanges>
    /// For each kind of event, its state and the next entry.
    let mutable targets = Array.empty<int>
    let mutable pending = Array.empty<int>
    let mutable origin = 0.0
    let mutable isForward = true
    let mutable nextTurn = infinity

    let loadPiece (k: int) (time: float) : unit =
        let times = logs[k].Times
        let values = logs[k].Values
        let mutable count = passed[k]
        while count < times.Length
              && (times[count] - origin < time || (isForward && times[count] - origin = time)) do
            count <- count + 1
        while not isForward && count > 0 && times[count - 1] - origin >= time do
            count <- count - 1
        passed[k] <- count
        if count > 0 && count < times.Length && logs[k].Between.IsLinear then
            let gradient = (values[count] - values[count - 1]) / (times[count] - times[count - 1])
            context.Levels[k] <- values[count - 1] + gradient * (time - (times[count - 1] - origin))
            context.Gradients[k] <- gradient
            context.Ramps <- context.Ramps || gradient <> 0.0
        else
            context.Levels[k] <- values[max 0 (count - 1)]
            context.Gradients[k] <- 0.0
        // An entry that repeats a held value is no turn.
        let mutable turn = max count turns[k]
        while logs[k].Between.IsHold && turn < times.Length && values[turn] = context.Levels[k] do
            turn <- turn + 1
        turns[k] <- turn
        if isForward && turn < times.Length then
            nextTurn <- Double.MinNative(nextTurn, times[turn] - origin)
        elif not isForward && count > 0 then
            nextTurn <- Double.MaxNative(nextTurn, times[count - 1] - origin)

    let timeOfPending (k: int) : float =
        if isForward && targets[k] >= 0 && pending[k] < changes[k].Times.Length then
            changes[k].Times[pending[k]] - origin
        else
            nan

    /// The amount is known, so an addition leaves the state's derivatives as they are, and a reset clears them.
    let apply (k: int) (vector: float[]) : unit =
        let lanes = if layout.Carried = Carried.Lanes then Evaluation.Lanes else 1
        let amount = changes[k].Amounts[pending[k]]
        for at in targets[k] * lanes .. (targets[k] + 1) * lanes - 1 do
            vector[at] <- if changes[k].Replaces then amount else vector[at] + amount
        if changes[k].Replaces then
            Array.Clear(vector, layout.Head + targets[k] * layout.Width, layout.Width)
        pending[k] <- pending[k] + 1

    /// Makes the histories those of the piece that begins at this time.
    member _.MoveTo(time: float) : unit =
        nextTurn <- if isForward then infinity else -infinity
        if histories.Length > 0 then
            context.Anchor <- time
            context.Ramps <- false
            context.Piece <- context.Piece + 1L
            for k in 0 .. histories.Length - 1 do
                loadPiece k time

    /// Events count from the start on, and not on the way back from it.
    member this.Begin(schedule: Schedule, start: float, forward: bool) : unit =
        origin <- schedule.Origin
        isForward <- forward
        changes <- schedule.Changes
        for k in 0 .. histories.Length - 1 do
            passed[k] <- 0
            turns[k] <- 0
            logs[k] <- missing
            for history in schedule.Histories do
                if history.Name = histories[k] then
                    logs[k] <- history
        if targets.Length < changes.Length then
            targets <- Array.zeroCreate changes.Length
            pending <- Array.zeroCreate changes.Length
        for k in 0 .. changes.Length - 1 do
            targets[k] <- Array.IndexOf(states, changes[k].State)
            pending[k] <- 0
            while timeOfPending k < start do
                pending[k] <- pending[k] + 1
        this.MoveTo start

    /// Applies the events at this time: the resets, and then the additions.
    member _.ApplyEvents(time: float, vector: float[]) : unit =
        for pass in 0..1 do
            for k in 0 .. changes.Length - 1 do
                while changes[k].Replaces = (pass = 0) && timeOfPending k = time do
                    apply k vector

    /// The next turn of a history or event, or the limit if that comes first.
    member _.NextBefore(limit: float) : float =
        let mutable nearest = if isForward then Double.MinNative(nextTurn, limit) else Double.MaxNative(nextTurn, limit)
        for k in 0 .. changes.Length - 1 do
            if timeOfPending k < nearest then
                nearest <- timeOfPending k
        nearest
