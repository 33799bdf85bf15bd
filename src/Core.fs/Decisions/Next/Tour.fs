namespace Calib.Core

/// Open paths from a start, which is stop -1, through stops in order.
[<RequireQualifiedAccess>]
module internal Tour =
    let private before (stops: int[]) (place: int) : int = if place = 0 then -1 else stops[place - 1]

    /// The distance covered on reaching each stop.
    let travelled (distance: int -> int -> float) (stops: int[]) : float[] =
        Array.tail (
            Array.scan
                (fun sum place -> sum + distance (before stops place) stops[place])
                0.0
                (Array.init stops.Length id)
        )

    let length (distance: int -> int -> float) (stops: int[]) : float =
        defaultArg (Array.tryLast (travelled distance stops)) 0.0

    /// The least detour that takes in a stop, and its place in the path then.
    let private insertion (distance: int -> int -> float) (stops: int[]) (stop: int) : struct (float * int) =
        let mutable behind = distance -1 stop
        let mutable best = struct (distance (before stops stops.Length) stop, stops.Length)
        for place in 0 .. stops.Length - 1 do
            let ahead = distance stop stops[place]
            let struct (least, _) = best
            let detour = behind + ahead - distance (before stops place) stops[place]
            if detour < least - 1e-9 * (behind + ahead) then
                best <- struct (detour, place)
            behind <- ahead
        best

    /// The least detour for every stop at once. `table` has a row for the start and then for each stop, with its
    /// distances to the stops.
    let detours (table: Matrix) (stops: int[]) : float[] =
        let data, rowOf = table.Data, (fun (stop: int) -> (stop + 1) * table.Stride)
        let least = Array.sub data (rowOf (before stops stops.Length)) table.Stride
        for place in 0 .. stops.Length - 1 do
            let behind, ahead = rowOf (before stops place), rowOf stops[place]
            let direct = Simd.splat data[behind + stops[place]]
            Simd.across table.Stride (fun k ->
                Simd.store
                    least
                    k
                    (System.Numerics.Vector.MinNative(
                        Simd.load least k,
                        Simd.load data (behind + k) + Simd.load data (ahead + k) - direct
                    )))
        Array.take table.Columns least

    let insert (distance: int -> int -> float) (stops: int[]) (stop: int) : int[] =
        let struct (_, place) = insertion distance stops stop
        Array.insertAt place stop stops

    /// Reverses stretches (Croes 1958) and moves single stops, for as long as that shortens the path.
    let rec shorten (distance: int -> int -> float) (given: int[]) : int[] =
        let stops, total = Array.copy given, length distance given
        for first in 0 .. stops.Length - 2 do
            for last in first + 1 .. stops.Length - 1 do
                let onward (from: int) = if last + 1 < stops.Length then distance from stops[last + 1] else 0.0
                let previous = before stops first
                if
                    distance previous stops[last] + onward stops[first] <
                        distance previous stops[first] + onward stops[last] - 1e-9 * total
                then
                    System.Array.Reverse(stops, first, last - first + 1)
        let move (path: int[]) (stop: int) =
            let moved = insert distance (Array.filter ((<>) stop) path) stop
            if length distance moved < length distance path - 1e-9 * total then moved else path
        let result = Array.fold move stops given
        if length distance result < total * (1.0 - 1e-9) then shorten distance result else result
