namespace Calib.Core

open System.Text.RegularExpressions

/// A message names a setting neutrally, as `[[name]]` or `[[name value]]`, and each layer words that for its own
/// callers. The messages that leave the core name F# functions.
[<RequireQualifiedAccess>]
module Wording =
    /// Each setting as F# spells it. No spelling may stand twice, since `neutral` reads this list backwards.
    let internal spellings: (string * string) list =
        [ "along", "Threshold.along"
          "anisotropic", "MapModel.anisotropic"
          "approximation vecchia", "Approximation.Vecchia"
          "at", "Query.at"
          "between", "Between"
          "between hold", "Between.Hold"
          "by", "Threshold.by"
          "correlated", "Population.correlated"
          "cutoff", "cutoff"
          "direction", "Threshold.rising"
          "draws", "Sampling.withDraws"
          "dynamic", "Dynamics"
          "dynamic auto", "Dynamics.Auto"
          "dynamic multi-output", "Dynamics.MultiOutput"
          "dynamic per-step", "Dynamics.PerStep"
          "dynamic step", "Dynamics.Step"
          "dynamic time-input", "Dynamics.TimeInput"
          "fix", "Prior.fixedAt"
          "from", "NextPlan.withRoute"
          "history", "Simulator.withHistories"
          "group", "SensitivityPlan.withGroup"
          "inputs", "inputs"
          "integration auto", "Integration.Auto"
          "integration grid", "Integration.Grid"
          "isotropic", "MapModel.isotropic"
          "kernel", "Kernel"
          "kind maximin", "DesignCriterion.Maximin"
          "kind random", "DesignCriterion.Random"
          "knots", "FleetModel.withKnots"
          "machine", "FleetData.create"
          "method inla", "Method.Inla"
          "method mcmc", "Method.Mcmc"
          "model individual", "Discrepancy.Individual"
          "model none", "Discrepancy.Absent"
          "model pooled", "Discrepancy.Pooled"
          "model shared", "Discrepancy.Shared"
          "noise", "FleetModel.withObservation"
          "noise combined", "Observation.Combined"
          "noise lognormal", "Observation.LogNormal"
          "noise proportional", "Observation.Proportional"
          "noise student", "Observation.Student"
          "noise-sd", "FleetData.withSds"
          "noise auto", "Noise.Auto"
          "noise constant", "Noise.Constant"
          "noise none", "Noise.Absent"
          "noise replicates", "Noise.Replicates"
          "observe", "observed"
          "orthogonal", "FleetModel.orthogonal"
          "part", "Query.ofPart"
          "part discrepancy", "Part.Discrepancy"
          "paths", "paths"
          "preset", "JointModel.fbc"
          "prior", "withPrior"
          "range", "Extent.linear"
          "replicates", "replicates"
          "response", "Query.forResponses"
          "run", "runs"
          "scale additive", "Scale.Additive"
          "scale linear", "EmulatorModel.withLogStates false"
          "scale log", "EmulatorModel.withLogStates"
          "scale relative", "Scale.Relative"
          "schedule", "Fleet.under"
          "shapley", "SensitivityPlan.withShapley"
          "samples", "samples"
          "start", "withStart"
          "thin", "Sampling.withThin"
          "time", "time"
          "travel", "travel"
          "trend constant", "Trend.Constant"
          "trend linear", "Trend.Linear"
          "two-stage", "EmulatorModel.twoStage"
          "until", "Threshold.until"
          "vary", "FleetModel.withVarying" ]

    /// Replaces each phrase between the marks, or else its first word. What the list lacks stays as it is.
    let private translate (marked: string) (pairs: (string * string) list) (mark: string -> string) (text: string) =
        let find (phrase: string) = pairs |> List.tryFind (fst >> (=) phrase) |> Option.map snd
        let replace (found: Match) =
            let phrase = found.Groups[1].Value
            let name = phrase.Split(' ')[0]
            match find phrase, find name with
            | Some whole, _ -> mark whole
            | None, Some first -> mark (first + phrase.Substring name.Length)
            | None, None -> found.Value
        Regex.Replace(text, marked, replace)

    let internal forFSharp (text: string) : string =
        if text.Contains "[[" then
            translate @"\[\[(.+?)\]\]" spellings (fun words -> "`" + words + "`") text
        else
            text

    /// A message of the core with each setting as `[[name]]` or `[[name value]]`, for a host that has its own names.
    let neutral (message: string) : string =
        if message.Contains '`' then
            let backwards = spellings |> List.map (fun (setting, words) -> words, setting)
            translate "`([^`]+)`" backwards (fun setting -> "[[" + setting + "]]") message
        else
            message
