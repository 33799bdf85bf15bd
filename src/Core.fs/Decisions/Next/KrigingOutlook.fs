namespace Calib.Core

/// The outlook of maps and emulators.
[<RequireQualifiedAccess>]
module internal KrigingOutlook =
    /// `stretch` gives a factor on the sd at each point, from its variance there.
    let private belief
        (workspace: Workspace)
        (kriging: Kriging)
        (stretch: float[] -> float[])
        (noise: float[])
        (points: float[][])
        : GaussianAtPoints =
        GaussianAtPoints.ofProjection stretch noise (kriging.Project workspace points)

    /// Without site i, a target's variance grows by its kriging weight squared over P_ii, for the P of Dubrule (1983).
    /// Unlike a negative noise, this keeps its digits where there is no noise.
    let private without
        (workspace: Workspace)
        (kriging: Kriging)
        (stretch: float[] -> float[])
        (dropped: int[])
        (targets: float[][])
        : Matrix * Matrix =
        let fitted = kriging.Process
        let root, _, gls = Option.get (DenseSolver.whiten workspace fitted.Basis fitted.Sites fitted.Field)
        let units, at = workspace.Matrix(root.Rows, dropped.Length), kriging.Project workspace targets
        dropped |> Array.iteri (fun k site -> units[site, k] <- 1.0)
        Cholesky.solveLower root root.Rows units 0
        let absorbed, cross, gram =
            Gls.absorbed gls units, Matrix(dropped.Length, at.Means.Length), Matrix(dropped.Length, dropped.Length)
        Product.addTransposed 1.0 units at.Explained cross
        Product.addTransposed 1.0 absorbed at.Added cross
        GaussianAtPoints.rescale (Array.create dropped.Length fitted.Field.Sd) (stretch (Projection.variances at)) cross
        Product.addGram -1.0 units gram
        Product.addGram 1.0 absorbed gram
        cross, gram

    let private ones (variances: float[]) : float[] = Array.create variances.Length 1.0

    let ofMap (map: MapPosterior) : DesignPosterior =
        { Inputs = map.Inputs
          Machines = [||]
          Responses = [||]
          Lengths =
            if map.Geometry.IsOblique then
                Array.create 2 (Array.min map.Mode.Field.Lengths)
            else
                map.Mode.Field.Lengths
          Weights = map.Nodes |> Array.map (fun node -> node.Weight)
          Disagreement = Disagreement.Counts
          At =
            fun workspace node points ->
                belief
                    workspace
                    (map.Kriging node)
                    ones
                    (Array.create points[0].Length (pown map.Nodes[node].Field.Noise 2))
                    (Geometry.columns map.Geometry (DesignPosterior.inputsOf points))
          Samples = DesignPosterior.unnamed map.Places
          Without =
            if map.Mode.Neighbours > 0 then
                None
            else
                Some(fun workspace node dropped targets ->
                    without
                        workspace
                        (map.Kriging node)
                        ones
                        dropped
                        (Geometry.columns map.Geometry (DesignPosterior.inputsOf targets))) }

    /// An emulator allows for its hyperparameters by widening its sds, so its covariances are widened to match. Several
    /// responses are nodes, each in units of its own sd over the runs.
    let ofSurfaces (execution: Execution) (surfaces: SurfacePosterior[]) : DesignPosterior =
        let emulations, inner =
            surfaces |> Array.map (fun surface -> surface.Emulation execution), Execution.inner execution
        let processes = emulations |> Array.map (fun emulation -> emulation.Surface.Process)
        let columnsOf (node: int) (all: float[][]) =
            InputCoding.apply surfaces[node].Saved.Coding (DesignPosterior.inputsOf all)
        let isPlain =
            surfaces
            |> Array.forall (fun one -> one.Saved.Coding.InputScales |> Array.forall (fun scale -> scale.IsLinear))
        let stretch (node: int) (points: float[][]) (plain: float[]) =
            if processes[node].Neighbours > 0 then
                Array.create plain.Length emulations[node].Surface.Widening
            else
                (emulations[node].Predict(inner, points, false, false, [||]), plain)
                ||> Array.map2 (fun mixture variance ->
                    sqrt (max 0.0 (pown (Mixture.sd mixture) 2 - emulations[node].Surface.Unexplained) / variance))
        let at (workspace: Workspace) (node: int) (all: float[][]) =
            let points = columnsOf node all
            let emulation = emulations[node]
            let found =
                belief
                    workspace
                    emulation.Kriging
                    (stretch node points)
                    (emulation.NoiseVariances(inner, points))
                    points
            { found with
                Variances = found.Variances |> Array.map ((+) emulation.Surface.Unexplained) }
        let weight (fitted: GaussianProcess) =
            let variance = Statistics.variance fitted.Sites.Responses[0]
            if surfaces.Length = 1 then 1.0
            elif variance > 0.0 then 1.0 / (variance * float surfaces.Length)
            else 0.0
        { Inputs = surfaces[0].Inputs
          Machines = [||]
          Responses = [||]
          Lengths =
            if isPlain then
                processes |> Array.map (fun fitted -> fitted.Field.Lengths) |> Array.reduce (Array.map2 min)
            else
                [||]
          Weights = Array.map weight processes
          Disagreement = Disagreement.Ignored
          At = at
          Samples = DesignPosterior.unnamed surfaces[0].Seen
          Without =
            if
                processes
                |> Array.exists (fun fitted ->
                    fitted.Neighbours > 0 || fitted.Sites.Points <> processes[0].Sites.Points)
            then
                None
            else
                Some(fun workspace node dropped all ->
                    let targets = columnsOf node all
                    without workspace emulations[node].Kriging (stretch node targets) dropped targets) }
