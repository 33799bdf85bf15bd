namespace Calib.Core

open System

/// A new reading beside its prediction from before it was seen.
[<Sealed>]
type NewReading internal (row: int, prediction: Mixture option, score: float, least: float) =
    /// Its place among the rows that were given, from 0.
    member _.Row: int = row

    /// The prediction of a measurement, with its noise. None where the calibrated simulator was undefined.
    member _.Prediction: Mixture option = prediction

    /// The probability of a reading at least as far into either tail.
    member _.P: float = 2.0 * Gauss.cdf -(abs score)

    /// The standard normal number that lies as far into the same tail.
    member _.Score: float = score

    /// Whether it is too far out for chance, among so many readings.
    member this.IsSurprising: bool = this.P < least

/// A machine whose recent readings have kept to one side of their predictions.
[<Sealed>]
type Drift internal (machine: string, response: string, score: float) =
    /// The machine's label, where the data name their machines.
    member _.Machine: string option = Some machine |> Option.filter ((<>) "")

    /// The response, where there are several.
    member _.Response: string option = Some response |> Option.filter ((<>) "")

    /// How far they lie from their predictions together, in sds. It is positive where they lie above.
    member _.Score: float = score

/// What later rows say against the fit before it has seen them.
[<NoEquality; NoComparison>]
type internal Surprises =
    {
        Readings: NewReading[]
        Drifts: Drift[]
        Recent: Map<string * string, float[]>
        /// The fit's assumptions in predicting them.
        Notes: string list
    }

/// Tests new readings one by one, and each machine's recent ones together. Each test gets its share of the false alarms
/// that an update may have (Bonferroni), so their rate does not grow with the fleet.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Surprises =
    /// The shares of updates with a false alarm of each kind. Together they stay under 5%, with room for a model's error.
    [<Literal>]
    let private FalseSurprises = 0.025

    [<Literal>]
    let private FalseDrifts = 0.01

    /// A drift is looked for over this many of a machine's last updates, and in each over so many last readings.
    [<Literal>]
    let private Remembered = 12

    /// A reading counts for at most this many sds towards a drift, so that one wild value is none.
    [<Literal>]
    let private MostScore = 3.0

    /// These many joint draws give the sd of a sum of readings to 4%.
    [<Literal>]
    let private Draws = 400

    /// Under the smallest probability that has a normal quantile.
    [<Literal>]
    let private LeastTail = 1e-300

    let private queryOf (rows: int[]) (later: FleetData) : Query =
        { Count = rows.Length
          Columns = FleetData.columnsOf rows later
          Machines = FleetData.labelsOf rows later
          Responses = FleetData.responsesOf rows later
          Sds = FleetData.pickAny rows later.Sds
          Part = Part.Response
          Observed = true
          PlugIn = false }

    /// A bound is surprising only where little of the prediction lies on its side.
    let private scoreOf (prediction: Mixture) (censoring: Censoring) (value: float) : float =
        let below = Mixture.cdf prediction value
        let above = Mixture.cdf { prediction with Means = Vector.scaled -1.0 prediction.Means } -value
        let size (tail: float) = -Gauss.quantile(Math.Clamp(tail, LeastTail, 0.5))
        match censoring with
        | Censoring.Below -> -size below
        | Censoring.Above -> size above
        | Censoring.Exact -> if below < above then -size below else size above

    /// The sd of the sum of each series' scores. Its readings share their machine's unknowns, which joint draws show.
    /// Where those cannot be had, the readings count as one.
    let private sdsOfSums
        (execution: Execution)
        (fleet: FleetPosterior)
        (later: FleetData)
        (series: int[][])
        : float[] =
        let several = series |> Array.filter (fun rows -> rows.Length > 1)
        let seed = Seed.create fleet.Priors.Model.Seed
        let draw () =
            (fleet :> IDrawn).DrawPredictions(execution, seed, Draws, queryOf (Array.concat several) later)
        let normals = Array.init Draws (fun rank -> Gauss.quantile ((float rank + 0.5) / float Draws))
        let sdOf (paths: float[][]) (first: int) (count: int) =
            let sums = Array.zeroCreate Draws
            for point in first .. first + count - 1 do
                for rank, path in Array.indexed (Points.order [| Points.row paths point |] Draws) do
                    sums[path] <- sums[path] + normals[rank]
            Statistics.rms sums
        match (if several.Length = 0 then Error "" else attempt draw) with
        | Error _ -> series |> Array.map (Array.length >> float)
        | Ok paths ->
            series
            |> Array.mapFold
                (fun first rows ->
                    if rows.Length = 1 then 1.0, first else sdOf paths first rows.Length, first + rows.Length)
                0
            |> fst

    /// Each update's score is a standard normal number, whatever those before it were. So is their sum over the last
    /// few updates, divided by the root of their number. One reading alone is no drift.
    let private windows (scores: float[]) (readings: int) : float[] =
        [| for count in (if readings > 1 then 1 else 2) .. scores.Length ->
               Array.sum scores[scores.Length - count ..] / sqrt (float count) |]

    let private drifts
        (execution: Execution)
        (fleet: FleetPosterior)
        (later: FleetData)
        (scores: float[])
        : Drift[] * Map<string * string, float[]> =
        let seen = FleetData.places fleet.Data.Labels later.Labels
        let counts (row: int) =
            Double.IsFinite scores[row]
            && (later.Censoring.Length = 0 || later.Censoring[row].IsExact)
            && (seen.Length = 0 || seen[later.Machine[row]] >= 0)
        let keyOf (row: int) =
            defaultArg (Array.tryItem later.Machine[row] later.Labels) "",
            (if later.Which.Length = 0 then "" else later.Responses[later.Which[row]])
        let last (items: 'T[]) = items[max 0 (items.Length - Remembered) ..]
        let keys, all = Indices.indicesWhere later.Count counts |> Array.groupBy keyOf |> Array.unzip
        let series = Array.map last all
        let extended (key: string * string) (rows: int[]) (sd: float) =
            let sum = rows |> Array.sumBy (fun row -> Math.Clamp(scores[row], -MostScore, MostScore))
            last (Array.append (defaultArg (fleet.Provenance.Recent.TryFind key) [||]) [| sum / sd |])
        let recent = Array.map3 extended keys series (sdsOfSums execution fleet later series)
        let tested = Array.map2 (fun own (rows: int[]) -> windows own rows.Length) recent series
        let limit = -Gauss.quantile(0.5 * FalseDrifts / float (max 1 (Array.sumBy Array.length tested)))
        [| for (machine, response), own in Array.zip keys tested do
               if Vector.largest own > limit then
                   Drift(machine, response, Array.maxBy abs own) |]
        |> Array.sortBy (fun drift -> -abs drift.Score),
        Array.fold2 (fun known key own -> Map.add key own known) fleet.Provenance.Recent keys recent

    /// `given` has each later row's place among those that the caller gave.
    let find (execution: Execution) (fleet: FleetPosterior) (later: FleetData) (given: int[]) : Surprises =
        let query = queryOf (Array.init later.Count id) later
        let predictions = fleet.TryPredict(execution, query) |> Array.map fst
        let score (row: int) (prediction: Mixture option) =
            let censoring = if later.Censoring.Length = 0 then Censoring.Exact else later.Censoring[row]
            prediction |> Option.fold (fun _ some -> scoreOf some censoring later.Response[row]) infinity
        let scores = Array.mapi score predictions
        let reading (row: int) (prediction: Mixture option) =
            NewReading(given[row], prediction, scores[row], FalseSurprises / float later.Count)
        let drifting, recent = drifts execution fleet later scores
        { Readings = Array.mapi reading predictions
          Drifts = drifting
          Recent = recent
          Notes =
            MachineSchedules.assumptions
                fleet.Priors.Model.Simulator
                fleet.Data
                fleet.Future
                query
                (fleet.MachinesOf query) }

    /// The most readings or machines that one warning describes.
    [<Literal>]
    let private MostNamed = 5

    let private few (items: string[]) : string =
        String.concat "; " (Array.truncate MostNamed items)
        + (if items.Length > MostNamed then $"; and {items.Length - MostNamed} more" else "")

    /// `given` are all the rows that the caller gave.
    let alarms (given: FleetData) (found: Surprises) : Warning list =
        let total = found.Readings.Length
        let surprising = found.Readings |> Array.filter (fun one -> one.IsSurprising) |> Array.sortBy (fun one -> one.P)
        let whose (machine: string option) (response: string option) =
            [ yield! Option.toList (Option.map ((+) "machine ") machine); yield! Option.toList response ]
        let described (reading: NewReading) =
            let row = [| reading.Row |]
            let labels = FleetData.labelsOf row given |> Option.map Array.head
            let responses = FleetData.responsesOf row given |> Option.map Array.head
            let expected =
                match reading.Prediction with
                | Some prediction ->
                    let lower, upper = Mixture.interval 0.95 prediction
                    $"{show lower} to {show upper} was expected"
                | None -> "the simulator was undefined"
            let place = listed (FleetData.whereabouts given row :: whose labels responses)
            $"{place}: {show given.Response[reading.Row]}, where {expected}"
        let drifting (drift: Drift) =
            let name =
                match whose drift.Machine drift.Response with
                | [] -> "the machine"
                | names -> listed names
            name + " reads " + (if drift.Score > 0.0 then "high" else "low")
        [ if surprising.Length > 0 then
              let count =
                  if total = 1 then "The new reading is"
                  elif surprising.Length = 1 then $"1 of the {total} new readings is"
                  else $"{surprising.Length} of the {total} new readings are"
              $"{count} a surprise. At {few (Array.map described surprising)}. The fit includes every reading, so correct any that is a mistake."
              |> warn WarningKind.Surprise
          if found.Drifts.Length > 0 then
              $"Recent readings drift from their predictions: {few (Array.map drifting found.Drifts)}. Check what has changed there."
              |> warn WarningKind.Surprise ]
