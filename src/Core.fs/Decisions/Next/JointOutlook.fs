namespace Calib.Core

/// The outlook of a calibration from runs, on further measurements of the real machine. The nodes are draws, so what
/// is unknown of the parameters is in their disagreement.
[<RequireQualifiedAccess>]
module internal JointOutlook =
    [<Literal>]
    let private MostDraws = 128

    let create (joint: JointPosterior) : DesignPosterior =
        let layout = joint.Target.Layout
        let names = JointLayout.allInputs layout
        let unit = layout.Output.Unit
        let draws = Indices.pick (Indices.spaced joint.Nodes.Length MostDraws) joint.Nodes
        let at (workspace: Workspace) (node: int) (given: float[][]) =
            let count = given[0].Length
            let columns = Array.zip names (DesignPosterior.inputsOf given)
            let points = JointLayout.scaled columns (Array.append layout.Inputs layout.Places)
            let found =
                joint.Projector (draws[node], Part.Response) workspace (if points.Length = 0 then given else points)
            let noise = unit * unit * (joint.Target.State draws[node]).NoiseVariance
            { found with Means = Vector.scaled unit found.Means }
            |> GaussianAtPoints.ofProjection (Array.map (fun _ -> unit)) (Array.create count noise)
        let samples =
            Array.append
                (Array.map (Columns.find joint.Data.Field) names)
                [| Array.zeroCreate joint.Data.Response.Length |]
        { Inputs = names
          Machines = [||]
          Responses = [||]
          Lengths = [||]
          Weights = Array.create draws.Length (1.0 / float draws.Length)
          Disagreement = Disagreement.Counts
          At = at
          Samples = samples
          Without = Some(DesignPosterior.byNegativeNoise samples at) }
