namespace Calib.Core

/// All that a static emulator of one response needs to predict, as plain data.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal EmulatorSnapshot =
    { Inputs: string[]
      Scales: InputScale[]
      IsLog: bool
      NoiseColumn: string option
      Surface: SurfaceSnapshot }

[<RequireQualifiedAccess>]
module internal EmulatorSnapshots =
    /// None for another kind of model.
    let take (posterior: Posterior) : EmulatorSnapshot option =
        match posterior.Fitted with
        | :? SurfacePosterior as emulator ->
            let fitted = emulator.Saved
            Some
                { Inputs = fitted.Coding.InputNames
                  Scales = fitted.Coding.InputScales
                  IsLog = fitted.IsLog
                  NoiseColumn = fitted.NoiseColumn
                  Surface = ProcessSnapshots.ofSurface fitted.Surface }
        | _ -> None

    let restore (saved: EmulatorSnapshot) (findings: FindingsSnapshot) : Posterior =
        let fitted: FittedSurface =
            { Coding = { InputNames = saved.Inputs; InputScales = saved.Scales }
              IsLog = saved.IsLog
              NoiseColumn = saved.NoiseColumn
              Surface = ProcessSnapshots.toSurface saved.Surface }
        FindingsSnapshots.around findings (SurfacePosterior(fitted, None))
