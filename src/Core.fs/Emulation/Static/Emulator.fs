namespace Calib.Core

/// Emulates a simulator from its runs, by universal kriging.
[<RequireQualifiedAccess>]
module Emulator =
    let internal noiseColumn (model: EmulatorModel) : string option =
        match model.Noise with
        | Noise.Given column -> Some column
        | _ -> None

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
            let runs =
                { Names = names
                  Points = points
                  Response = snd (Columns.check response.Length [ "the response", response ]).[0]
                  Variances = noise |> Option.map (Columns.find all) |> Option.defaultValue [||] }
            let fit = SurfaceFit.fit execution model runs
            Posterior(
                SurfacePosterior(names, noise, fit.Emulation.Surface, Some fit.Emulation),
                SurfaceFindings.create fit
            ))
