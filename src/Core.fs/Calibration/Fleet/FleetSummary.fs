namespace Calib.Core

open System

/// Says in words what a fleet's fit chose.
[<RequireQualifiedAccess>]
module internal FleetSummary =
    let private variantName (model: FleetModel) (variant: Variant) : string =
        [ if (FleetModel.scales model).Length > 1 then
              FleetModel.scaleName variant.Relative
          if model.Kernels.Length > 1 then
              string variant.Kernel + (if variant.Kernel.Separable then " product" else "") ]
        |> String.concat " "

    let weighing (model: FleetModel) (parts: FleetPart[]) (tried: (Variant * float)[]) : string list =
        let describe (variant: Variant, behind: float) =
            match parts |> Array.tryFind (fun part -> part.Variant.Key = variant.Key) with
            | Some part -> variantName model variant + " " + show (round (100.0 * part.Weight)) + "%"
            | None ->
                variantName model variant
                + " dropped (log evidence about "
                + show (Math.Round(-behind, 1))
                + " lower)"
        [ if tried.Length > 1 then
              "The forms of the discrepancy were weighed by their evidence: "
              + listed (Array.map describe tried)
              + "." ]

    let settings (model: FleetModel) (sampled: bool) (parts: FleetPart[]) (best: Integrated) : (string * string)[] =
        let each (name: FleetPart -> string) = String.concat " and " (Array.distinct (Array.map name parts))
        [| "model", FleetModel.discrepancyName model.Discrepancy
           if model.Discrepancy <> Discrepancy.Absent then
               "inputs", listed (FleetModel.places model)
               "scale", each (fun part -> FleetModel.scaleName part.Variant.Relative)
               "kernel",
               each (fun part ->
                   string part.Variant.Kernel + (if part.Variant.Kernel.Separable then " (separable)" else ""))
           if model.Orthogonal then
               "orthogonal", "yes"
           if model.Varying.Length > 0 then
               "vary", listed model.Varying
           if model.Lam2019 then
               "preset", "lam2019"
           if parts[0].Knots.Length > 0 then
               (if best.Located.Setup.Basis.IsSome then "knots" else "inducingPoints"), string parts[0].Knots[0].Length
           "method", (if sampled then "mcmc" else "inla")
           "integration", Integrator.name model.Integration
           "rule", string best.Cloud.Rule
           "seed", string model.Seed |]
