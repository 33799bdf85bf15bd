namespace Calib.Core

/// One kernel's part of a map's posterior.
[<NoEquality; NoComparison>]
type internal MapPart = { Share: float; Candidate: MapCandidate; Cloud: WeightedNodes }

/// Puts a map's fit into estimates, notes and warnings.
[<RequireQualifiedAccess>]
module internal MapFindings =
    let private hyperparameters (parts: MapPart[]) : Estimate[] =
        let variant = parts[0].Candidate.Target.Variant
        let marginals =
            parts
            |> Array.map (fun part -> part.Share, part.Candidate.Target.Marginals(part.Candidate.Modes[0], part.Cloud))
        let blended (k: int) =
            Mixture.compact (Mixture.blend (marginals |> Array.map (fun (share, each) -> share, each[k])))
        FieldUnknowns.estimates blended variant.Unknowns

    /// The trend's level in the middle of the samples' box, and its other coefficients per unit of the coordinates.
    let private trend (map: MapPosterior) : Estimate[] =
        let basis = map.Mode.Basis
        let fits =
            Array.init map.Nodes.Length (fun k ->
                let values, root = map.Kriging(k).Coefficients in values, Cholesky.inverse Workspace.Lasting root)
        TrendBasis.terms map.Inputs basis
        |> Array.mapi (fun term (name, unit) ->
            let components =
                [| for node, (values, covariance) in Array.zip map.Nodes fits do
                       for weight, scale in Array.zip node.ScaleWeights node.Scales ->
                           node.Weight * weight,
                           values[term] / unit,
                           scale * node.Field.Sd * sqrt covariance[term, term] / unit |]
            Estimate(name, Transform.Identity, Mixture.compact (Mixture.create components), None))

    /// How the samples are predicted when each place is left out in turn. None where no place can be.
    let scores (map: MapPosterior) : Scores option =
        let checks = map.LeaveOneOut
        if checks.Length = 0 then
            None
        else
            Some(
                Scores.ofPredictions
                    0.95
                    (checks |> Array.map (snd >> Mixture.compact))
                    (Indices.pick (Array.map fst checks) map.Mode.Sites.Responses[0])
            )

    /// From 0 to 180.
    let private degrees (angle: float) : string = show ((round (angle * 180.0 / System.Math.PI) + 360.0) % 180.0)

    let private notes
        (model: MapModel)
        (rows: int)
        (map: MapPosterior)
        (parts: MapPart[])
        (tried: MapCandidate[])
        : string[] =
        let target, sites = parts[0].Candidate.Target, map.Mode.Sites
        let rivals = tried |> Array.distinctBy (fun candidate -> candidate.Target.Variant.Trend)
        let behind (rival: MapCandidate) =
            TrendBasis.name rival.Target.Variant.Trend
            + " by "
            + show (round (10.0 * (tried[0].LogEvidence - rival.LogEvidence)) / 10.0)
        [| if rows > sites.Count then
               "The "
               + string rows
               + " samples are at "
               + string sites.Count
               + " places."
               + (if Array.sum sites.Repeats = 0.0 then
                      " Repeats agree exactly, so each place counts once."
                  else
                      "")
           if rivals.Length > 1 then
               "The evidence favours a "
               + TrendBasis.name target.Variant.Trend
               + " trend. In log evidence it leads "
               + listed (Array.map behind rivals[1..])
               + "."
           if model.Kernels.Length > 1 && not target.Variant.OnTrend then
               "The kernels are weighted by their evidence and by how they predict samples left out: "
               + listed (
                   parts
                   |> Array.map (fun part ->
                       string part.Candidate.Target.Variant.Kernel + " " + SurfaceFindings.percent part.Share)
               )
               + "."
           match map.Geometry with
           | Geometry.Oblique angle ->
               $"The field varies at different rates along and across the direction {degrees angle} degrees from {map.Inputs[0]} towards {map.Inputs[1]}, so each has its own length. For one length, use [[isotropic]]."
           | Geometry.Axial when not (MapVariant.isAnisotropic model map.Inputs) ->
               "The field varies at a different rate along each coordinate, so each has its own length. For one length, use [[isotropic]]."
           | _ -> ()
           if map.Groups > 0 then
               $"The samples come in {map.Groups} groups, so the checks hold out a whole group at a time."
           if model.Earlier.IsSome then
               "With the earlier variogram, the priors are "
               + listed (map.Priors |> Array.map (fun (name, prior) -> name + " = " + prior.Written show))
               + "."
           if not target.IsExact then
               "The likelihood of these "
               + string sites.Count
               + " places is approximated by a sample of Vecchia's terms."
           if map.Mode.Neighbours > 0 then
               "Each prediction rests on the nearest "
               + string map.Mode.Neighbours
               + " places, at one value of the lengths and the noise ratio." |]

    let private warnings (model: MapModel) (map: MapPosterior) (parts: MapPart[]) (estimates: Estimate[]) : Warning[] =
        let variant, sites = parts[0].Candidate.Target.Variant, map.Mode.Sites
        let spans, free = Array.map Statistics.span map.Places, MapVariant.free variant
        // A length that the samples asked for is long where the field hardly varies that way, which is no fault.
        let isChosenLength (unknown: Unknown) =
            not (variant.Geometry.IsIsotropic || MapVariant.isAnisotropic model map.Inputs)
            && variant.Unknowns.Form.Groups |> Array.exists (fun (name, _) -> name = unknown.Name)
        // The errors within a group go together, so their coverage scatters more.
        let leastCoverage = if map.Groups > 0 then 0.8 else 0.9
        let conflicts (unknown: Unknown) =
            let u =
                unknown.Transform.Coordinate
                    (estimates |> Array.find (fun estimate -> estimate.Name = unknown.Name)).Median
            (u < Unknown.quantile unknown 0.002 && unknown.Name <> FieldUnknowns.noise.Name)
            || (u > Unknown.quantile unknown 0.998 && not (isChosenLength unknown))
        [| if variant.OnTrend then
               "The samples lie exactly on a "
               + TrendBasis.name variant.Trend
               + " trend, so the map is that trend and shows no uncertainty. Check that the right column is named."
               |> warn WarningKind.Data
           for part in parts |> Array.filter (fun part -> part.Cloud.Error > 0.12) |> Array.truncate 1 do
               "The integration over the hyperparameters may be off by about "
               + SurfaceFindings.percent part.Cloud.Error
               + ". Give tighter priors, or check with [[integration grid]]."
               |> warn WarningKind.Approximation
           if (TrendBasis.create Trend.Linear map.Places).Terms.Length <= min spans.Length (sites.Count - 1) then
               "The samples lie on one line or plane, so they show nothing of a slope across it. Away from it the map may be too sure."
               |> warn WarningKind.Identifiability
           elif variant.Unknowns.Form.Groups.Length = 1 && Array.max spans > 100.0 * Array.min spans then
               "One coordinate spans over 100 times another, yet they share one length. If their units differ, give [[anisotropic]]."
               |> warn WarningKind.Data
           for unknown in Array.filter conflicts free do
               "The samples put "
               + unknown.Name
               + " far in the tail of its prior. Check its units, or give it a wider [[prior]]."
               |> warn WarningKind.PriorConflict
           if free.Length > 0 && sites.Count < 15 then
               "With samples at only " + string sites.Count + " places, the map rests largely on the priors."
               |> warn WarningKind.FewData
           match scores map with
           | Some found when not variant.OnTrend && found.Coverage < leastCoverage && found.CoverageP < 0.01 ->
               "The 95% intervals hold only "
               + SurfaceFindings.percent found.Coverage
               + " of the samples left out. Look for outliers, map a transformed response, or free what is fixed."
               |> warn WarningKind.PoorFit
           | Some found when
               not variant.OnTrend && found.Count >= 15 && found.Rmse > 0.95 * Statistics.sd sites.Responses[0]
               ->
               "The samples predict one another no better than their mean does: they are too far apart or too noisy to show a pattern."
               |> warn WarningKind.PoorFit
           | _ -> () |]

    let create (model: MapModel) (rows: int) (map: MapPosterior) (parts: MapPart[]) (tried: MapCandidate[]) : Findings =
        let target, estimates = parts[0].Candidate.Target, hyperparameters parts
        let evidence =
            Statistics.logSumExp (parts |> Array.map (fun part -> part.Cloud.LogEvidence + part.Candidate.TrendTerm))
        { Estimates = Array.append estimates (trend map)
          LogEvidence =
            if target.IsExact && not target.Variant.OnTrend then
                evidence - log (float model.Kernels.Length)
            else
                nan
          Warnings = warnings model map parts estimates
          Notes = notes model rows map parts tried
          Settings =
            [| "trend", TrendBasis.name target.Variant.Trend
               "kernel", listed (parts |> Array.map (fun part -> string part.Candidate.Target.Variant.Kernel))
               "integration", string parts[0].Cloud.Rule
               match map.Geometry with
               | Geometry.Oblique angle -> "angle", degrees angle
               | _ -> ()
               "nodes", string map.Nodes.Length
               "seed", string model.Seed |]
          Draws = None }
