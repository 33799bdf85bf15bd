namespace Calib.Core

/// The Gaussian posterior of the noise-free response at some points, at one value of the hyperparameters.
[<NoEquality; NoComparison>]
type internal GaussianAtPoints =
    {
        Means: float[]
        Variances: float[]
        /// The variance that one measurement adds.
        Noise: float[]
        /// The covariances of some of the points with some others.
        Between: int[] -> int[] -> Matrix
    }

/// What some measurements do to the variances at some targets, at one value of the hyperparameters: a set S of them
/// takes away Cross_S' Gram_SS^-1 Cross_S. For measurements to drop, Gram is negative definite.
[<NoEquality; NoComparison>]
type internal Effect = { Weight: float; Variances: float[]; Cross: Matrix; Gram: Matrix }

/// What it means that the nodes' means differ.
[<RequireQualifiedAccess>]
type internal Disagreement =
    /// It is uncertainty of the response, as the law of total variance says.
    | Counts
    /// So it is, but each machine has hyperparameters of its own.
    | WithinMachines
    /// Nothing: the nodes are different responses.
    | Ignored

/// What a fit expects of further measurements. Points have a column for each input, and then one that numbers their
/// machines, with negative numbers for new ones.
[<NoEquality; NoComparison>]
type internal DesignPosterior =
    {
        Inputs: string[]
        Machines: string[]
        /// Where a measurement is of one of several responses, their names. The last input is then its place among them.
        Responses: string[]
        /// For each input, the distance over which the response changes; empty to use the points' spans.
        Lengths: float[]
        /// One for each node.
        Weights: float[]
        Disagreement: Disagreement
        At: Workspace -> int -> float[][] -> GaussianAtPoints
        /// Where the measurements so far are.
        Samples: float[][]
        /// The Cross and Gram of dropping some samples, for a node and some targets. None where that is not known.
        Without: (Workspace -> int -> int[] -> float[][] -> Matrix * Matrix) option
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal GaussianAtPoints =
    /// Adds sign * F[:, left]' F[:, right].
    let addProducts (sign: float) (factor: Matrix) (left: int[]) (right: int[]) (result: Matrix) : unit =
        use workspace = new Workspace(true)
        Product.addTransposed
            sign
            (Projection.columns workspace left factor)
            (Projection.columns workspace right factor)
            result

    /// Multiplies each entry by its row's and its column's factor.
    let rescale (rows: float[]) (columns: float[]) (matrix: Matrix) : unit =
        for i in 0 .. matrix.Rows - 1 do
            for j in 0 .. matrix.Columns - 1 do
                matrix[i, j] <- matrix[i, j] * rows[i] * columns[j]

    /// `stretch` gives a factor on the sd at each point, from the variances.
    let ofProjection (stretch: float[] -> float[]) (noise: float[]) (at: Projection) : GaussianAtPoints =
        let plain = Projection.variances at
        let factors = stretch plain
        { Means = at.Means
          Variances = Array.map2 (fun variance factor -> variance * factor * factor) plain factors
          Noise = noise
          Between =
            fun left right ->
                use workspace = new Workspace(true)
                let result =
                    Projection.covariance
                        Workspace.Lasting
                        (Projection.pick workspace left at)
                        (Projection.pick workspace right at)
                rescale (Indices.pick left factors) (Indices.pick right factors) result
                result }

    /// Adds a block for each machine that has points on both sides.
    let addWithinMachines
        (machines: float[])
        (left: int[])
        (right: int[])
        (block: float -> int[] -> int[] -> Matrix)
        (result: Matrix)
        : unit =
        let byMachine (points: int[]) = Array.init points.Length id |> Array.groupBy (fun k -> machines[points[k]])
        let others = dict (byMachine right)
        for machine, rows in byMachine left do
            if others.ContainsKey machine then
                let columns = others[machine]
                let values = block machine (Indices.pick rows left) (Indices.pick columns right)
                for i in 0 .. rows.Length - 1 do
                    for j in 0 .. columns.Length - 1 do
                        result[rows[i], columns[j]] <- result[rows[i], columns[j]] + values[i, j]

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal DesignPosterior =
    /// Points of a fit that has no machines.
    let unnamed (points: float[][]) : float[][] = Array.append points [| Array.zeroCreate points[0].Length |]

    let inputsOf (points: float[][]) : float[][] = points[.. points.Length - 2]

    /// At most `count` of the nodes, with weights that stand for all.
    let thinned (count: int) (weights: float[]) : (int * float)[] =
        if weights.Length <= count then
            Array.indexed weights
        else
            Statistics.resample weights count
            |> Array.countBy id
            |> Array.map (fun (node, times) -> node, float times / float count)

    /// To drop a noisy sample is to add it again with minus its noise variance.
    let byNegativeNoise
        (samples: float[][])
        (at: Workspace -> int -> float[][] -> GaussianAtPoints)
        (workspace: Workspace)
        (node: int)
        (dropped: int[])
        (targets: float[][])
        : Matrix * Matrix =
        let belief = at workspace node (Array.map2 Array.append (Points.pick dropped samples) targets)
        let own = Array.init dropped.Length id
        let gram = belief.Between own own
        for i in own do
            gram[i, i] <- gram[i, i] - belief.Noise[i]
        belief.Between own (Array.init targets[0].Length ((+) dropped.Length)), gram
