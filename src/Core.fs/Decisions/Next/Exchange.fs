namespace Calib.Core

/// The distances between a tableau's rows, with -1 for the start, and how long a path through them may be.
[<NoEquality; NoComparison>]
type internal Travel =
    {
        Distance: int -> int -> float
        /// For a path, the least detour that takes in each row.
        Detours: int[] -> float[]
        Limit: float
    }

/// Chooses a set of a tableau's rows: greedily, and then by exchanging one member at a time (Fedorov 1972).
[<RequireQualifiedAccess>]
module internal Exchange =
    /// The first of the least values. The margin settles a symmetric design's ties the same way in any units.
    let private least (values: float[]) : int option =
        let lowest = Array.min values
        if lowest < infinity then
            Array.tryFindIndex (fun value -> value <= lowest * (1.0 + 1e-10)) values
        else
            None

    /// Adds the best row, again and again. It stops short where no row can join.
    let greedy (tableau: Tableau) (count: int) : int[] =
        Seq.initInfinite (fun _ -> least (tableau.Trials(-1, fun _ -> true)))
        |> Seq.truncate count
        |> Seq.takeWhile Option.isSome
        |> Seq.map (fun row ->
            tableau.Toggle row.Value
            row.Value)
        |> Array.ofSeq

    /// Puts the best row in one stop's place, by mean sd + price * length. A path within the limit stays within it.
    let private improve (tableau: Tableau) (travel: Travel) (price: float) (stops: int[]) (stop: int) : int[] =
        let rest, now, length = Array.filter ((<>) stop) stops, tableau.MeanSd, Tour.length travel.Distance stops
        let shortened, loss = Tour.length travel.Distance rest, tableau.Without stop - now
        let lengths = travel.Detours rest |> Array.map ((+) shortened)
        // A detour that costs more than the whole stop is worth will hardly pay, and is not tried.
        let allowed (row: int) =
            (lengths[row] <= travel.Limit || length > travel.Limit)
            && price * (lengths[row] - length) <= 2.0 * max 0.0 loss
        let costs = Vector.plus (tableau.Trials(stop, allowed)) price lengths
        match least costs with
        | Some row when costs[row] < now + price * length - 1e-3 * abs loss - 1e-10 * now ->
            tableau.Toggle stop
            tableau.Toggle row
            Tour.insert travel.Distance rest row
        | _ -> stops

    /// Rounds of exchanges, until one changes nothing. Each ends early once `enough` holds.
    let rec private rounds
        (tableau: Tableau)
        (travel: Travel)
        (price: float)
        (enough: int[] -> bool)
        (left: int)
        (stops: int[])
        : int[] =
        let next =
            stops
            |> Array.fold (fun path stop -> if enough path then path else improve tableau travel price path stop) stops
            |> Tour.shorten travel.Distance
        if left <= 1 || next = stops then
            next
        else
            rounds tableau travel price enough (left - 1) next

    /// How many rounds a set of this size is worth.
    let private patience (count: int) : int = System.Math.Clamp(300 / max 1 count, 1, 6)

    /// The best set that single exchanges reach, wherever its members are.
    let settle (tableau: Tableau) (stops: int[]) : int[] =
        rounds
            tableau
            { Distance = (fun _ _ -> 0.0)
              Detours = (fun _ -> Array.zeroCreate tableau.Count)
              Limit = infinity }
            0.0
            (fun _ -> false)
            (patience stops.Length)
            stops

    /// Spends a path's length better. With a price on length, stops give up detours that earn little, and at lower
    /// prices others take up the slack. The tableau is left at the best path met.
    let polish (tableau: Tableau) (travel: Travel) (price: float) (stops: int[]) : int[] =
        let step (path: int[], best: int[], lowest: float) (share: float) =
            let next = rounds tableau travel (share * price) (fun _ -> false) (min 2 (patience stops.Length)) path
            if tableau.MeanSd < lowest * (1.0 - 1e-10) then
                next, next, tableau.MeanSd
            else
                next, best, lowest
        let shares =
            if price > 0.0 then
                Array.concat (Array.create ((patience stops.Length + 1) / 2) [| 1.0; 0.6; 0.3; 0.0 |])
            else
                [| 0.0 |]
        let last, best, _ = Array.fold step (stops, stops, tableau.MeanSd) shares
        Array.iter tableau.Toggle (Array.append (Array.except best last) (Array.except last best))
        best

    /// Draws a set together until a path through it is within the limit, by raising the price of length. Where even
    /// that fails, the last stops go. Gives the path and the price.
    let tighten (tableau: Tableau) (travel: Travel) (gain: float) (chosen: int[]) : int[] * float =
        let fits (stops: int[]) = Tour.length travel.Distance stops <= travel.Limit
        let first = Tour.shorten travel.Distance (Array.fold (Tour.insert travel.Distance) [||] chosen)
        let rec escalate (price: float) (left: int) (stops: int[]) =
            let next = rounds tableau travel price fits (if stops.Length > 50 then 1 else 2) stops
            let stalled = Tour.length travel.Distance next > 0.97 * Tour.length travel.Distance stops
            if fits next || left = 0 then
                next, price
            else
                escalate ((if stalled then 1.6 else 1.15) * price) (left - 1) next
        let stops, price =
            if fits first then
                first, 0.0
            else
                escalate (0.03 * max gain (1e-9 * tableau.MeanSd) / Tour.length travel.Distance first) 60 first
        let reached = Tour.travelled travel.Distance stops |> Array.takeWhile (fun length -> length <= travel.Limit)
        Array.iter tableau.Toggle stops[reached.Length ..]
        stops[.. reached.Length - 1], price

    /// Fills a path that has too few stops with the nearest rows, while the limit allows.
    let rec extend (tableau: Tableau) (travel: Travel) (count: int) (stops: int[]) : int[] =
        let slack = travel.Limit - Tour.length travel.Distance stops
        let detour = travel.Detours stops |> Array.map (max 0.0) |> Array.get
        let nearest () =
            least (
                tableau.Trials(-1, fun row -> detour row <= slack)
                |> Array.mapi (fun row sd -> if sd < infinity then detour row else sd)
            )
        match (if stops.Length < count then nearest () else None) with
        | Some row ->
            tableau.Toggle row
            extend tableau travel count (Tour.insert travel.Distance stops row)
        | None -> stops
