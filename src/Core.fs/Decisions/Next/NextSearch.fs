namespace Calib.Core

/// The coordinates of the candidates and of the start, and how far a route may go.
[<NoEquality; NoComparison>]
type internal Voyage = { Coordinates: float[][]; Start: float[]; Reach: float }

/// Searches among many candidates for many targets, on samples of both that fit in memory.
[<RequireQualifiedAccess>]
module internal NextSearch =
    /// How many candidates are weighed at one time. In one or two inputs, a few for each gap between samples are enough.
    let private poolSize (outlook: DesignPosterior) (count: int) : int =
        if outlook.Inputs.Length > 2 || outlook.Machines.Length > 1 then
            1200
        else
            System.Math.Clamp(16 * count + 2 * (Array.last outlook.Samples).Length, 500, 1200)

    /// The samples whose effects are held at one time.
    [<Literal>]
    let private DropPool = 600

    let private scalesOf (outlook: DesignPosterior) (points: float[][]) : float[] =
        let spans = DesignPosterior.inputsOf points |> Array.map (fun column -> max (Statistics.span column) 1e-300)
        // Machines are farther apart than any inputs.
        Array.append (if outlook.Lengths.Length > 0 then outlook.Lengths else spans) [| 1e-9 |]

    /// The nodes that the search weighs. For a long search the likeliest stands for all.
    let private searched (outlook: DesignPosterior) (count: int) : (int * float)[] =
        if outlook.Disagreement.IsIgnored then
            Array.indexed outlook.Weights
        elif count > 40 || (outlook.Machines.Length = 0 && (Array.last outlook.Samples).Length > 300) then
            [| System.Array.IndexOf(outlook.Weights, Array.max outlook.Weights), 1.0 |]
        else
            DesignPosterior.thinned 3 outlook.Weights

    let private sampled
        (seed: Seed)
        (outlook: DesignPosterior)
        (count: int)
        (targets: float[][])
        : float[][] * float[] =
        let size =
            min (2 * poolSize outlook count) (max 1200 (150000 / count)) * 3
            / max 3 (searched outlook count).Length
        let indices, weights = Thinning.stratified (Seed.split 0 seed) (scalesOf outlook targets) (max 200 size) targets
        Points.pick indices targets, weights

    /// The distance between two of some candidates, or from the start, which is -1.
    let distances (voyage: Voyage) (candidates: int[]) : int -> int -> float =
        let places = Array.append [| voyage.Start |] (candidates |> Array.map (Points.row voyage.Coordinates))
        fun a b ->
            let mutable square = 0.0
            for k in 0 .. voyage.Start.Length - 1 do
                square <- square + (places[a + 1][k] - places[b + 1][k]) * (places[a + 1][k] - places[b + 1][k])
            sqrt square

    let private travelAmong (voyage: Voyage) (pool: int[]) : Travel =
        let distance = distances voyage pool
        let table = Matrix.init (pool.Length + 1) pool.Length (fun a b -> distance (a - 1) b)
        { Distance = (fun a b -> table[a + 1, b])
          Detours = Tour.detours table
          Limit = voyage.Reach }

    /// The chosen candidates: along their route if there is one, and otherwise each the best after those before it.
    let add
        (execution: Execution)
        (seed: Seed)
        (outlook: DesignPosterior)
        (count: int)
        (voyage: Voyage option)
        (candidates: float[][])
        (targets: float[][])
        : int[] =
        let some, weights = sampled seed outlook count targets
        let tableauOf (pool: int[]) =
            Tableau(
                execution,
                1.0,
                Effects.ofAdding execution outlook (searched outlook count) (Points.pick pool candidates) some,
                weights
            )
        let scales, total, size = scalesOf outlook candidates, candidates[0].Length, poolSize outlook count
        let within (route: Voyage) =
            let distance = distances route (Array.init total id) in
            Indices.indicesWhere total (fun k -> distance -1 k <= route.Reach)
        let reachable = voyage |> Option.fold (fun _ route -> within route) (Array.init total id)
        if reachable.Length = 0 then
            refuse (
                "No candidate is within "
                + show voyage.Value.Reach
                + " of the start. Check [[from]], or give a longer [[travel]]."
            )
        let near = Points.pick reachable candidates
        // First among a sample of the candidates.
        let coarse () =
            let pool = Indices.pick (fst (Thinning.stratified (Seed.split 1 seed) scales size near)) reachable
            execution.Report "choosing" 0.1
            let tableau = tableauOf pool
            let before = tableau.MeanSd
            let chosen = Exchange.settle tableau (Exchange.greedy tableau count)
            execution.Report "choosing" 0.4
            match voyage with
            | None -> Indices.pick chosen pool, 0.0
            | Some route ->
                let travel = travelAmong route pool
                let stops, price = Exchange.tighten tableau travel (before - tableau.MeanSd) chosen
                Indices.pick
                    (if price > 0.0 then
                         Exchange.polish tableau travel price (Exchange.extend tableau travel count stops)
                     else
                         stops)
                    pool,
                price
        // Then among all the candidates around those chosen.
        let refine (chosen: int[], price: float) =
            execution.Report "choosing" 0.7
            let order, each = Points.order near reachable.Length, min 60 (size / chosen.Length)
            let neighbours =
                chosen
                |> Execution.map execution (fun stop ->
                    Thinning.around
                        scales
                        each
                        (max each (2 * reachable.Length / size))
                        near
                        order
                        (Array.findIndex ((=) stop) reachable))
            let pool, stops =
                Array.distinct (Array.append chosen (Indices.pick (Array.concat neighbours) reachable)),
                Array.init chosen.Length id
            let tableau = tableauOf pool
            Array.iter tableau.Toggle stops
            match voyage with
            | None -> Indices.pick (Exchange.settle tableau stops) pool
            | Some route ->
                let travel = travelAmong route pool
                Indices.pick (Exchange.polish tableau travel price (Exchange.extend tableau travel count stops)) pool
        let first = coarse ()
        let chosen = if reachable.Length > size && (fst first).Length > 0 then refine first else fst first
        if voyage.IsSome || chosen.Length < 2 then
            chosen
        else
            Indices.pick (Exchange.greedy (tableauOf chosen) chosen.Length) chosen

    /// The samples whose loss raises the mean sd least, each after those before it have gone.
    let drop (execution: Execution) (seed: Seed) (outlook: DesignPosterior) (count: int) (targets: float[][]) : int[] =
        let some, weights = sampled seed outlook count targets
        let tableauOf (pool: int[]) =
            Tableau(execution, -1.0, Effects.ofDropping execution outlook (searched outlook count) pool some, weights)
        let all = Points.order outlook.Samples (Array.last outlook.Samples).Length
        let pool =
            if all.Length <= 2 * DropPool then
                all
            else
                let losses =
                    Array.chunkBySize DropPool all
                    |> Array.collect (fun chunk -> (tableauOf chunk).Trials(-1, fun _ -> true))
                Array.zip all losses
                |> Seq.sortBy snd
                |> Seq.truncate (max DropPool (3 * count))
                |> Seq.map fst
                |> Array.ofSeq
        Indices.pick (Exchange.greedy (tableauOf pool) count) pool
