namespace Calib.Core

open System

/// Orders a job's rows for an ODE. Rows that agree in every input but the first, which is time, lie on one trajectory.
/// Each is in the order of travel from the start: the later times rising, and apart from them the earlier ones falling.
[<Sealed>]
type internal TrajectoryRows(start: float) =
    let mutable inputs = Array.empty<float[]>
    let mutable times = Array.empty<float>
    let mutable others = 0
    let mutable origin = 0.0
    let mutable first = 0
    let mutable count = 0
    /// Relative to the job's first row. The last job's order is kept, since it usually serves again.
    let mutable order = Array.empty<int>

    let timeOf (offset: int) : float = times[first + offset] - origin

    let compareTrajectories (a: int) (b: int) : int =
        let mutable result = 0
        let mutable input = 1
        while result = 0 && input <= others do
            result <- inputs[input].[first + a].CompareTo inputs[input].[first + b]
            input <- input + 1
        if result <> 0 then result else compare (timeOf a < start) (timeOf b < start)

    /// An undefined time comes last.
    let compareRows (a: int) (b: int) : int =
        match compareTrajectories a b with
        | 0 when timeOf a < start -> (timeOf b).CompareTo(timeOf a)
        | 0 -> (-(timeOf b)).CompareTo(-(timeOf a))
        | result -> result

    let comparison = Comparison compareRows

    let isOrdered () : bool =
        let mutable place = 1
        while place < count && compareRows order[place - 1] order[place] <= 0 do
            place <- place + 1
        place >= count

    member _.Arrange(job: inref<Evaluation>, otherInputs: int) : unit =
        let isSameSize = job.Count = count
        inputs <- job.Inputs
        times <- job.Inputs[0]
        others <- otherInputs
        origin <- job.Schedule.Origin
        first <- job.First
        count <- job.Count
        if not (isSameSize && isOrdered ()) then
            if order.Length < count then
                order <- Array.zeroCreate count
            for place in 0 .. count - 1 do
                order[place] <- place
            if not (isOrdered ()) then
                order.AsSpan(0, count).Sort comparison

    /// The row at a place in the order.
    member _.Item
        with get (place: int): int = first + order[place]

    /// Its time, on the machine's own clock.
    member _.TimeOf(place: int) : float = timeOf order[place]

    /// How far from the start the trajectory goes that ends before a place.
    member this.Reach(until: int) : float = abs (this.TimeOf(until - 1) - start)

    /// The place after the last row on the same trajectory. A row at no finite time stands alone.
    member this.EndOfTrajectory(from: int) : int =
        let mutable place = from + 1
        while place < count
              && compareTrajectories order[from] order[place] = 0
              && Double.IsFinite(this.TimeOf place) do
            place <- place + 1
        place

    /// The count of distinct times between two places.
    member this.TimesIn(from: int, until: int) : int =
        let mutable distinct = 1
        for place in from + 1 .. until - 1 do
            if this.TimeOf place <> this.TimeOf(place - 1) then
                distinct <- distinct + 1
        distinct
