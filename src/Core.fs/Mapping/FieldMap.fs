namespace Calib.Core

/// Maps a spatial field from noisy samples, by universal kriging with the hyperparameters integrated out.
[<RequireQualifiedAccess>]
module FieldMap =
    let private integrate (execution: Execution) (model: MapModel) (offered: MapCandidate[]) : MapPart[] =
        let shares, candidates =
            Array.zip (MapWeights.shares execution offered) offered
            |> Array.filter (fun (share, _) -> share > 0.0)
            |> Array.unzip
        let clouds =
            candidates
            |> Array.mapi (fun k candidate ->
                execution.Report "integrating" (float k / float candidates.Length)
                Integrator.integrate
                    execution
                    (Seed.create model.Seed)
                    model.Integration
                    candidate.Target.Target
                    candidate.Modes)
        Array.map3
            (fun share candidate cloud -> { Share = share; Candidate = candidate; Cloud = cloud })
            shares
            candidates
            clouds
        |> Array.sortBy (fun part -> -part.Share)

    /// Fits a map to samples: a named column for each coordinate, and the value measured in each row.
    let fit
        (execution: Execution)
        (model: MapModel)
        (coordinates: (string * float[]) seq)
        (values: float[])
        : Result<Posterior, string> =
        attempt (fun () ->
            let names, points, response = Variogram.check coordinates values
            let gathered = Sites.gather (Seed.create 1) points [| response |]
            // Repeats that all agree are copied rows, and no evidence that the noise is 0.
            let sites =
                if Array.sum gathered.Scatter[0] = 0.0 then
                    Sites.withKnown gathered.Known gathered
                else
                    gathered
            let candidates, tried = MapSearch.run (Execution.within 0.0 0.5 execution) model names sites
            let parts = integrate (Execution.within 0.5 0.9 execution) model candidates
            let nodes =
                parts
                |> Array.collect (fun part ->
                    let count =
                        int (ceil (part.Share * float (MapNodes.budget sites.Count part.Candidate.Target) - 1e-6))
                    MapNodes.choose execution (Seed.create model.Seed) count part.Share part.Candidate part.Cloud)
            let best = parts[0].Candidate
            let priors =
                MapVariant.free best.Target.Variant
                |> Array.map (fun unknown ->
                    (if unknown.Squared then unknown.Name.Replace(".sd", ".variance") else unknown.Name),
                    unknown.Prior)
            let map =
                MapPosterior
                    { Coordinates = names
                      Geometry = best.Target.Variant.Geometry
                      Mode = MapVariant.withField best.Target.Variant (best.Target.FieldAt best.Modes[0].Point)
                      Nodes = nodes
                      Priors = priors }
            Execution.init execution nodes.Length map.Kriging |> ignore
            Posterior(map, MapFindings.create model response.Length map parts tried))

    let private mapOf (posterior: Posterior) : MapPosterior =
        match posterior.Fitted with
        | :? MapPosterior as map -> map
        | _ -> refuse "This needs a map, and the model is of another kind."

    /// How well each place's mean is predicted from the other places, with 95% intervals.
    let leaveOneOut (posterior: Posterior) : Result<Scores, string> =
        attempt (fun () ->
            MapFindings.scores (mapOf posterior)
            |> Option.defaultWith (fun () -> refuse "The trend needs every sample, so none can be left out."))

    /// Draws of the whole noise-free field given the samples. Each has a value for each point of the query.
    let simulate
        (execution: Execution)
        (seed: int)
        (count: int)
        (posterior: Posterior)
        (query: Query)
        : Result<float[][], string> =
        attempt (fun () ->
            mapOf posterior |> ignore
            if count < 1 || count > 1000 || query.Count > 250000 || int64 count * int64 query.Count > 20000000L then
                refuse
                    "Simulations are limited to 1 to 1,000 draws, at 250,000 points, and 20 million values in all. Ask for fewer."
            orRefuse (
                JointDraws.ofPredictions execution seed count posterior { query with Observed = false; PlugIn = false }
            ))
