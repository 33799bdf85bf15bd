namespace Calib.Core

open System

/// Finds the parameters that the data bound on one side only, or not at all, by the profile likelihood (Raue et al.
/// 2009): one parameter is pushed outwards while the others make up for it, until the fit is clearly worse.
[<RequireQualifiedAccess>]
module internal Profiles =
    /// The fall in log likelihood that ends a 95% interval.
    [<Literal>]
    let private Fall = 1.92

    /// A plateau's edge is where the log likelihood has fallen by this much: one sd.
    [<Literal>]
    let private EdgeFall = 0.5

    /// A parameter is on a plateau when, by its derivative, doubling it moves the fit by under this many sds.
    [<Literal>]
    let private Faded = 0.3

    /// A parameter whose sd is under this share of its value is bounded, and needs no profile.
    [<Literal>]
    let private Sharp = 0.1

    /// The first push, and the longest that the others can follow, in logarithms.
    [<Literal>]
    let private FirstPush = 0.4

    [<Literal>]
    let private LongestPush = 2.5

    /// Where no prior ends a range, it counts as open beyond this factor, as a logarithm: about 10,000.
    [<Literal>]
    let private Far = 9.0

    /// The steps that the others get to make up for a push.
    [<Literal>]
    let private Steps = 40

    /// The furthest spot along a path of parameter k at which the fit has fallen by less than `fall`, and whether that
    /// is the path's end. `path` gives the value after a push.
    let private follow (landscape: Landscape) (best: Spot) (fall: float) (k: int) (path: float -> float) : Spot * bool =
        let others =
            { landscape with
                Linear = Array.except [ k ] landscape.Linear
                Searched = Array.except [ k ] landscape.Searched
                Accuracy = Accuracy.Moderate }
        let valueAt (push: float) = Math.Clamp(path push, landscape.Lower[k], landscape.Upper[k])
        let limit = valueAt infinity
        let enough = best.LogLikelihood - fall
        // A long push that fails is tried again shorter, since it may be the others that fell behind.
        let rec walk (spot: Spot) (pushed: float) (push: float) =
            if spot.Parameters[k] = limit || (pushed >= Far && (limit = 0.0 || abs limit = infinity)) then
                spot, true
            else
                let start =
                    Landscape.solved
                        others
                        others.Linear
                        spot.Weights.Roots
                        (Array.updateAt k (valueAt (pushed + push)) spot.Parameters)
                let approach =
                    { LocalSearch.usual others start.Parameters with
                        MostSteps = Steps
                        Hope = enough
                        Enough = enough + 0.5 * fall }
                let summit = LocalSearch.climb others approach start
                if summit.Altitude >= enough then
                    walk summit.Spot (pushed + push) (min LongestPush (2.0 * push))
                elif push > FirstPush then
                    walk spot pushed FirstPush
                else
                    spot, false
        walk best 0.0 FirstPush

    /// Whether the fit stays good as parameter k moves in this direction to the end of its range.
    let private isOpen (landscape: Landscape) (best: Finished) (k: int) (direction: float) : bool =
        let value = best.Peak.Parameters[k]
        let unit = min (best.Information.Sd k) (if value = 0.0 then 1.0 else abs value)
        let path (push: float) =
            if landscape.Lower[k] >= 0.0 && value > 0.0 then
                value * exp (direction * push)
            else
                value + 2.0 * direction * unit * sinh push
        snd (follow landscape best.Peak Fall k path)

    /// The maximum, or if that lies out on a plateau, the plateau's edge: there the fit is as good, and the derivatives
    /// say something. A parameter with a prior is left, since its prior will draw it in.
    let offPlateau (landscape: Landscape) (best: Finished) : Finished =
        let weight (one: Finished) (k: int) = abs one.Peak.Parameters[k] * one.Information.Effects[k]
        let retreat (one: Finished) (k: int) =
            [ -1.0; 1.0 ]
            |> List.filter (fun _ -> weight one k < Faded)
            |> Seq.map (fun direction ->
                follow landscape one.Peak EdgeFall k (fun push -> one.Peak.Parameters[k] * exp (direction * push)))
            |> Seq.tryFind (snd >> not)
            |> Option.fold
                (fun _ (edge, _) -> { one with Peak = edge; Information = Information.at landscape edge })
                one
        landscape.Searched
        |> Array.filter (fun k -> landscape.Unknowns[k].IsNone)
        |> Array.sortBy (fun k -> weight best k, -abs best.Peak.Parameters[k])
        |> Array.fold retreat best

    /// For each free parameter, whether the data leave it open below, and above.
    let openSides (execution: Execution) (landscape: Landscape) (best: Finished) : (int * (bool * bool))[] =
        let sides (k: int) =
            let value = best.Peak.Parameters[k]
            let room = List.min [ abs value; value - landscape.Lower[k]; landscape.Upper[k] - value ]
            if best.Information.Sd k < Sharp * room then
                false, false
            else
                isOpen landscape best k -1.0, isOpen landscape best k 1.0
        Array.zip landscape.Free (Execution.map execution sides landscape.Free)

    /// A sentence that names the parameters that are not bounded on both sides, if there are any.
    let describe (execution: Execution) (landscape: Landscape) (best: Finished) : string option =
        let sides = if landscape.Searched.Length = 0 then [||] else openSides execution landscape best
        let clause (pattern: bool * bool, words: string) =
            match sides |> Array.filter (snd >> (=) pattern) with
            | [||] -> None
            | some -> Some $"{listed (Indices.pick (Array.map fst some) landscape.Simulator.ParameterNames)} {words}"
        match
            List.choose
                clause
                [ (true, false), "from above only"; (false, true), "from below only"; (true, true), "not at all" ]
        with
        | [] -> None
        | clauses ->
            let all = String.concat "; " clauses
            Some $"The data bound {all}. On an open side, only the prior ends an interval."
