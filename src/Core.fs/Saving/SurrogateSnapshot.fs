namespace Calib.Core

/// A `FittedTerm`.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal TermSnapshot = { Scales: InputScale[]; Surface: SurfaceSnapshot; Anchors: float[][]; Modes: float[][] }

/// The emulators that a fleet was calibrated against, as plain data.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal SurrogateSnapshot =
    { Inputs: string[]
      Parameters: string[]
      Clock: (string * float[]) option
      Outputs: OutputSnapshot[]
      Terms: TermSnapshot[]
      Shared: float[][] }

/// A fitted fleet is its `FleetSnapshot`, and a surrogate's if its simulator is known by its runs.
[<RequireQualifiedAccess>]
module internal CalibrationSnapshots =
    /// None for another kind of model.
    let fleet (posterior: Posterior) : FleetSnapshot option =
        EmulatedPosterior.FleetOf posterior |> Option.map FleetSnapshots.take

    /// None unless the simulator is emulated.
    let surrogate (posterior: Posterior) : SurrogateSnapshot option =
        let ofTerm (term: FittedTerm) : TermSnapshot =
            { Scales = term.TermCoding.InputScales
              Surface = ProcessSnapshots.ofSurface term.Surface
              Anchors = term.Anchors
              Modes = term.Modes }
        match posterior.Fitted with
        | :? EmulatedPosterior as emulated ->
            let fitted = emulated.Surrogate.Saved
            Some
                { Inputs = emulated.Surrogate.Coding.InputNames
                  Parameters = fitted.Parameters
                  Clock = fitted.Clock
                  Outputs = fitted.Outputs
                  Terms = Array.map ofTerm fitted.Terms
                  Shared = fitted.Shared }
        | _ -> None

    let private toSurrogate (saved: SurrogateSnapshot) : Surrogate =
        let toTerm (term: TermSnapshot) : FittedTerm =
            { TermCoding = { InputNames = saved.Inputs; InputScales = term.Scales }
              Surface = ProcessSnapshots.toSurface term.Surface
              Anchors = term.Anchors
              Modes = term.Modes }
        Surrogate
            { Parameters = saved.Parameters
              Clock = saved.Clock
              Outputs = saved.Outputs
              Terms = Array.map toTerm saved.Terms
              Shared = saved.Shared }

    /// `around` is given the surrogate's simulator, where there is one.
    let restore
        (saved: SurrogateSnapshot option)
        (around: Simulator option -> FleetSnapshot)
        (findings: FindingsSnapshot)
        : Result<Posterior, string> =
        attempt (fun () ->
            let emulators = Option.map toSurrogate saved
            let fitted = FleetSnapshots.restore (around (emulators |> Option.map (fun one -> one.Simulator)))
            match emulators with
            | Some one -> FindingsSnapshots.around findings (EmulatedPosterior(fitted, one))
            | None -> FindingsSnapshots.around findings fitted)
