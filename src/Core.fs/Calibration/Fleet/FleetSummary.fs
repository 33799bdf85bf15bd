namespace Calib.Core

open System

/// Says in words what a fleet's fit chose.
[<RequireQualifiedAccess>]
module internal FleetSummary =
    let private variantName (model: FleetModel) (variant: Variant) : string =
        [ if (FleetModel.scales model).Length > 1 then
              FleetModel.scaleName variant.Relative
          if model.Fields.Kernels.Length > 1 then
              string variant.Kernel + (if variant.Kernel.Separable then " product" else "") ]
        |> String.concat " "

    let private percent (share: float) : string = show (round (100.0 * share)) + "%"

    /// `model` is that of the forms that were kept.
    let weighing (model: FleetModel) (parts: FleetPart[]) (rejected: (Form * Rejection) list) : string list =
        let alike, others =
            rejected
            |> List.partition (fun (form, _) -> form.Priors.Model.Fields.HasCommon = model.Fields.HasCommon)
        let excesses =
            [ for _, rejection in others do
                  match rejection with
                  | Rejection.Forecast excess -> excess
                  | Rejection.Evidence _ -> () ]
        let described =
            [ for part in parts |> Array.distinctBy (fun part -> part.Variant.Key) do
                  $"{variantName model part.Variant} {percent part.Weight}"
              for form, rejection in alike do
                  match rejection with
                  | Rejection.Forecast excess ->
                      $"{variantName model form.Variant} dropped (it forecasts {percent excess} worse)"
                  | Rejection.Evidence behind ->
                      $"{variantName model form.Variant} dropped (log evidence about {show (Math.Round(behind, 1))} lower)" ]
        [ if not excesses.IsEmpty then
              let how = if List.min excesses < 0.01 then "no better" else percent (List.min excesses) + " worse"
              $"The common discrepancy was dropped, so common.sd is 0: with it, the ends of the series were forecast {how} "
              + "when they were held out. [[model shared]] keeps it."
          if described.Length > 1 then
              $"The forms of the discrepancy were weighed by their evidence: {listed described}." ]

    let settings (model: FleetModel) (sampled: bool) (parts: FleetPart[]) (best: Integrated) : (string * string)[] =
        let each (name: FleetPart -> string) = String.concat " and " (Array.distinct (Array.map name parts))
        [| "model",
           FleetModel.discrepancyName (if model.Fields.CommonIsDropped then Discrepancy.Pooled else model.Discrepancy)
           if model.Fields.HasOwn then
               "inputs", listed (FleetModel.discrepancyInputs model)
               "scale", each (fun part -> FleetModel.scaleName part.Variant.Relative)
               "kernel",
               each (fun part ->
                   string part.Variant.Kernel + (if part.Variant.Kernel.Separable then " (separable)" else ""))
           if model.Fields.Orthogonal then
               "orthogonal", "yes"
           if model.Varying.Length > 0 then
               "vary", listed model.Varying
           if model.Population.Correlated then
               "correlated", "yes"
           for response in model.Responses do
               if not response.Observation.IsConstant then
                   response.Prefix + "noise", Observation.name response.Observation
           if model.Lam2019 then
               "preset", "lam2019"
           if parts[0].Knots.Length > 0 then
               (if best.Located.Problem.Basis.IsSome then "knots" else "inducingPoints"),
               string parts[0].Knots[0].Length
           "method", (if sampled then "mcmc" else "inla")
           "integration", Integrator.name model.Integration
           "rule", string best.Integral.Rule
           "seed", string model.Seed |]
