namespace Calib.Core

/// A map: all that is saved of it.
[<NoEquality; NoComparison>]
type internal FittedMap =
    {
        Coordinates: string[]
        Geometry: Geometry
        /// The samples and the trend, with the most probable hyperparameters.
        Mode: GaussianProcess
        Nodes: MapNode[]
        /// Those under the most probable kernel.
        Priors: (string * Prior)[]
    }

/// A fitted map: its samples and trend with the most probable hyperparameters, and the nodes that it averages over.
[<Sealed>]
type internal MapPosterior(saved: FittedMap) =
    let inputs = saved.Coordinates
    let geometry = saved.Geometry
    let mode = saved.Mode
    let nodes = saved.Nodes
    let priors = saved.Priors

    let conditioned (field: Field) =
        lazy (Kriging.condition (Execution.inner Execution.standard) { mode with Field = field })
    let krigings, atMode = nodes |> Array.map (fun node -> conditioned node.Field), conditioned mode.Field
    let plugIn = { Weight = 1.0; Field = mode.Field; ScaleWeights = [| 1.0 |]; Scales = [| 1.0 |] }

    /// The law of total variance is in the mixture: it keeps each node's own mean.
    let mixture (used: MapNode[]) (found: Moments[]) (noise: Field -> float) (point: int) =
        let count = used |> Array.sumBy (fun node -> node.Scales.Length)
        let all =
            { Weights = Array.zeroCreate count
              Means = Array.zeroCreate count
              Sds = Array.zeroCreate count }
        let mutable next = 0
        for k in 0 .. used.Length - 1 do
            let sd = sqrt (found[k].Variances[point] + noise used[k].Field)
            for s in 0 .. used[k].Scales.Length - 1 do
                all.Weights[next] <- used[k].Weight * used[k].ScaleWeights[s]
                all.Means[next] <- found[k].Means[point]
                all.Sds[next] <- sd * used[k].Scales[s]
                next <- next + 1
        all

    let groups = lazy (Clusters.find mode.Field.Lengths mode.Sites.Points)
    let places = Array.take inputs.Length mode.Sites.Points

    let checks =
        lazy
            (let found =
                krigings
                |> Array.map (fun kriging ->
                    Clusters.leaveOut (Execution.inner Execution.standard) groups.Value kriging.Value)
             Array.init found[0].Means.Length (fun site ->
                 let all =
                     mixture nodes found (fun field -> field.Sd * field.Sd * Field.nugget field mode.Sites site) site
                 if Vector.allFinite all.Sds then
                     // Without the site, the hyperparameters' weights are divided by its density (Gelfand, Dey and
                     // Chang 1992). They are capped, since a few nodes cannot follow an outlier far.
                     let logs =
                         all.Means
                         |> Array.mapi (fun k mean ->
                             -Gauss.logDensity mean all.Sds[k] mode.Sites.Responses.[0].[site])
                     let cap = Vector.dot all.Weights logs + 2.0
                     Some(
                         site,
                         { all with
                             Weights =
                                 Statistics.weights (
                                     Array.map2 (fun weight extra -> log weight + min cap extra) all.Weights logs
                                 ) }
                     )
                 else
                     None)
             |> Array.choose id)

    let pointsOf (query: Query) =
        if not query.Part.IsResponse then
            refuse "A map has no simulator or discrepancy. Leave out [[part]]."
        Geometry.columns geometry (Array.map (Columns.find query.Columns) inputs)

    member _.Inputs: string[] = inputs
    member _.Saved: FittedMap = saved
    member _.Geometry: Geometry = geometry

    /// The samples' distinct places, as one array for each coordinate.
    member _.Places: float[][] = places

    /// How many groups of places the checks hold out whole; 0 where they leave out one place at a time.
    member _.Groups: int = groups.Value |> Option.fold (fun _ all -> all.Length) 0

    member _.Mode: GaussianProcess = mode
    member _.Nodes: MapNode[] = nodes

    /// The priors under the most probable kernel.
    member _.Priors: (string * Prior)[] = priors

    member _.Kriging(node: int) : Kriging = krigings[node].Value

    /// Sites, each with the distribution of its mean as predicted from the other groups. One that alone fixes a term of the
    /// trend is left out.
    member _.LeaveOneOut: (int * Mixture)[] = checks.Value

    interface IDrawn with
        member _.DrawPredictions(execution, seed, count, query) =
            MapSimulation.draw
                execution
                seed
                count
                (mode, (if query.PlugIn then [| plugIn |] else nodes))
                query.Observed
                (pointsOf query)

        member _.DrawUnknowns(_, seed, count) =
            let generator = Generator seed
            let chosen = Statistics.resample (nodes |> Array.map (fun node -> node.Weight)) count
            let draw (k: int) =
                let scale = nodes[k].Scales[(Statistics.resample nodes[k].ScaleWeights 256)[generator.Below 256]]
                let values = Field.values (Field.scaled scale nodes[k].Field)
                Array.concat
                    [ values; [| values[Axis.length 0] |]; ProcessDraws.trend generator scale krigings[k].Value ]
            let lengths =
                (if geometry.IsOblique then Array.append inputs [| "along"; "across" |] else inputs)
                |> Array.map ((+) "field.length.")
            Array.concat
                [ FieldUnknowns.axisNames lengths
                  [| "field.length" |]
                  Array.map fst (TrendBasis.terms inputs mode.Basis) ],
            Array.map draw (Indices.pick (generator.Permutation count) chosen)

    interface IFitted with
        member _.Inputs = inputs
        member _.Machines = [||]

        member _.PriorDensity name =
            Priors.tryPositive inputs priors name
            |> Option.map (fun unknown -> Unknown.logDensityOfValue unknown >> exp)

        member _.Predict(execution, query) =
            let points = pointsOf query
            let used, ready = if query.PlugIn then [| plugIn |], [| atMode |] else nodes, krigings
            let ready = ready |> Execution.map execution (fun kriging -> kriging.Value)
            let noise (field: Field) = if query.Observed then field.Noise * field.Noise else 0.0
            let distributions = Array.zeroCreate query.Count
            Patches.split mode.Field.Lengths mode.Sites points
            |> Execution.mapReporting execution "mapping" (fun patch ->
                // A few nodes stand for the posterior far less exactly than a patch does for its points. One alone
                // is a plug-in map, and stays exact.
                let moments (kriging: Kriging) =
                    (if ready.Length > 1 then kriging.Patched patch else None)
                    |> Option.defaultWith (fun () -> kriging.Predict (Execution.inner execution) true patch.Positions)
                let found = Array.map moments ready
                for point in 0 .. patch.Members.Length - 1 do
                    let all = mixture used found noise point
                    distributions[patch.Members[point]] <- if all.Weights.Length > 1 then Mixture.compact all else all)
            |> ignore
            Predictions(distributions, Option.toList (Columns.extrapolation 0.5 inputs mode.Sites.Points points), [])
