namespace Calib.Core

open System
open System.Collections.Generic

/// How well a model predicts its own runs or samples, each without itself or its group.
[<Sealed>]
type CrossValidation
    internal
    (places: (string * float[])[], actual: float[], predicted: Mixture option[], groups: int, summary: Lazy<Validation>)
    =
    /// Where each value is, as named columns. For a series that is its time.
    member _.Places: (string * float[]) list = [ for name, values in places -> name, Array.copy values ]

    /// The values. Replicates are given by their mean.
    member _.Actual: IReadOnlyList<float> = Array.AsReadOnly actual

    /// The prediction of each. None for one that the trend cannot do without.
    member _.Predicted: IReadOnlyList<Mixture option> = Array.AsReadOnly predicted

    /// How many groups or series were held out whole; 0 where values were left out one at a time.
    member _.Groups: int = groups

    /// The root mean squared error over the values' sd, on the scale that is emulated.
    member _.RelativeError: float = summary.Value.RelativeError

    /// The share of the values inside their 95% intervals.
    member _.Coverage: float = summary.Value.Coverage

/// Makes `CrossValidation` values.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module CrossValidation =
    let private summaryOf (actual: float[]) (predicted: Mixture[]) : Lazy<Validation> =
        lazy
            (if actual.Length = 0 then
                 { RelativeError = nan; Coverage = nan; Count = 0 }
             else
                 let scores = Scores.ofPredictions 0.95 (Array.map Mixture.compact predicted) actual
                 { RelativeError = scores.Rmse / Statistics.sd actual
                   Coverage = scores.Coverage
                   Count = scores.Count })

    /// In the order of the places, whatever order the fit keeps them in.
    let private sorted
        (places: (string * float[])[])
        (actual: float[])
        (predicted: Mixture option[])
        (groups: int)
        (summary: Lazy<Validation>)
        : CrossValidation =
        let order = Points.order (Array.map snd places) actual.Length
        let columns = places |> Array.map (fun (name, values) -> name, Indices.pick order values)
        CrossValidation(columns, Indices.pick order actual, Indices.pick order predicted, groups, summary)

    let private ofMap (map: MapPosterior) : CrossValidation =
        let sites, predicted = Array.unzip map.LeaveOneOut
        let actual = Indices.pick sites map.Mode.Sites.Responses[0]
        let places = Array.zip map.Inputs (Points.pick sites map.Places)
        sorted places actual (Array.map Some predicted) map.Groups (summaryOf actual predicted)

    let private ofJoint (joint: JointPosterior) : CrossValidation =
        let layout = joint.Target.Layout
        let actual, predicted = joint.LeftOut()
        let places =
            (Array.append layout.Inputs layout.Parameters, layout.Runs.Points)
            ||> Array.map2 (fun scaling values -> scaling.Name, Array.map scaling.Value values)
        sorted places actual (Array.map Some predicted) 0 (summaryOf actual predicted)

    let private ofSeries (series: DynamicPosterior) : CrossValidation =
        let held = series.Model.Held[series.State]
        let normal (mean: float) (sd: float) : Mixture option =
            Some { Weights = [| 1.0 |]; Means = [| mean |]; Sds = [| sd |] }
        CrossValidation(
            [| series.Model.Training.TimeName, held.HeldTimes |],
            held.Actual,
            Array.map2 normal held.Expected held.Spreads,
            (Array.distinct held.HeldRuns).Length,
            lazy (HeldOut.summary held)
        )

    /// Of an emulator's runs, a map's samples, or the runs of a joint calibration. The hyperparameters are those of the
    /// whole. A large emulator is checked on a sample of its runs.
    let ofPosterior (posterior: Posterior) : Result<CrossValidation, string> =
        attempt (fun () ->
            match posterior.Fitted with
            | :? SurfacePosterior as emulator ->
                let held = emulator.Held
                sorted
                    (Array.zip emulator.Inputs held.Places)
                    held.Results
                    held.Predicted
                    held.Groups
                    (lazy held.Summary)
            | :? DynamicPosterior as series -> ofSeries series
            | :? MapPosterior as map -> ofMap map
            | :? JointPosterior as joint -> ofJoint joint
            | _ -> refuse "Only an emulator, a map or a joint calibration is checked on its runs or samples.")
