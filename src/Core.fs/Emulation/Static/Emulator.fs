namespace Calib.Core

/// Emulates a simulator from its runs, by universal kriging.
[<RequireQualifiedAccess>]
module Emulator =
    let internal noiseColumn (model: EmulatorModel) : string option =
        match model.Noise with
        | Noise.Given column -> Some column
        | _ -> None

    let private findings (execution: Execution) (fit: SurfaceFit) (fitted: SurfacePosterior) : Findings =
        let saved = fitted.Saved
        let design = DesignChecks.warnings execution saved.Coding fit.Problem.Sites.Points
        { Findings.Blank with
            Estimates = SurfaceFindings.estimates fit
            Warnings = Array.append (Array.ofList design) (SurfaceFindings.warnings fit fitted.Held.Summary)
            Notes =
                [| yield! Scales.notes saved.Coding saved.IsLog "the response"
                   yield! SurfaceFindings.notes fit
                   if fitted.Held.Groups > 0 then
                       $"The runs come in {fitted.Held.Groups} groups, so the checks hold out a whole group at a time." |]
            Settings =
                Array.append (SurfaceFindings.settings fit) [| "scale", (if saved.IsLog then "log" else "linear") |] }

    /// Fits one response. Every column is an input, apart from one that `Noise.Given` names.
    let fit
        (execution: Execution)
        (model: EmulatorModel)
        (columns: (string * float[]) seq)
        (response: float[])
        : Result<Posterior, string> =
        attempt (fun () ->
            let all, noise = Columns.check response.Length columns, noiseColumn model
            let names, points = all |> Array.filter (fun (name, _) -> Some name <> noise) |> Array.unzip
            let values = snd (Columns.check response.Length [ "the response", response ]).[0]
            let variances = noise |> Option.map (Columns.find all) |> Option.defaultValue [||]
            SurfaceFit.checkSize names values.Length
            EmulatorModel.check model
            let coding = Scales.ofInputs execution model names points values
            let isLog = Scales.isLogResponse execution model coding points values
            let runs =
                { Coding = coding
                  Points = InputCoding.apply coding points
                  Response = if isLog then Array.map log values else values
                  Variances = variances }
            let fit = SurfaceFit.fit execution model runs |> SurfaceFit.forNewPlaces execution
            let saved = { Coding = coding; IsLog = isLog; NoiseColumn = noise; Surface = fit.Emulation.Surface }
            let fitted = SurfacePosterior(saved, Some fit.Emulation)
            Posterior(fitted, findings execution fit fitted))
