namespace Calib.Core

open System

/// Runs, gathered at their distinct inputs. The noise variance of a site's mean is Known + Share * Field.Noise^2.
[<NoEquality; NoComparison>]
type internal Sites =
    {
        /// One array for each input.
        Points: float[][]
        /// The sites' means. Several responses share one correlation, and each has its own variance.
        Responses: float[][]
        Known: float[]
        Shares: float[]
        /// For each response, each site's sum of squares about its mean.
        Scatter: float[][]
        /// The degrees of freedom of each site's scatter: its runs, less one.
        Repeats: float[]
    }

    member this.Count: int = this.Shares.Length

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Sites =
    let pick (indices: int[]) (sites: Sites) : Sites =
        { Points = Points.pick indices sites.Points
          Responses = Points.pick indices sites.Responses
          Known = Indices.pick indices sites.Known
          Shares = Indices.pick indices sites.Shares
          Scatter = Points.pick indices sites.Scatter
          Repeats = Indices.pick indices sites.Repeats }

    let first (count: int) (sites: Sites) : Sites =
        if count >= sites.Count then sites else pick (Array.init count id) sites

    /// The rows at each distinct point. The points are shuffled, so that the first few are a random sample, in a way
    /// that does not depend on the order of the rows.
    let groups (seed: Seed) (points: float[][]) (responses: float[][]) : int[][] =
        let order = Points.order (Array.append points responses) points[0].Length
        let starts =
            Indices.indicesWhere order.Length (fun k -> k = 0 || Points.compareRows points order[k - 1] order[k] <> 0)
        Generator(seed).Permutation starts.Length
        |> Array.map (fun k -> order[starts[k] .. (if k + 1 < starts.Length then starts[k + 1] else order.Length) - 1])

    let private weightedMean (weight: int -> float) (values: float[]) (rows: int[]) : float =
        values[rows[0]]
        + (rows |> Array.sumBy (fun i -> weight i * (values[i] - values[rows[0]]))) / Array.sumBy weight rows

    /// Replicates become their mean and scatter, which is all that the likelihood needs of them (Binois, Gramacy and
    /// Ludkovski 2018).
    let gather (seed: Seed) (points: float[][]) (responses: float[][]) : Sites =
        let groups = groups seed points responses
        let means = responses |> Array.map (fun values -> groups |> Array.map (weightedMean (fun _ -> 1.0) values))
        { Points = Points.pick (Array.map Array.head groups) points
          Responses = means
          Known = Array.zeroCreate groups.Length
          Shares = groups |> Array.map (fun rows -> 1.0 / float rows.Length)
          Scatter =
            (responses, means)
            ||> Array.map2 (fun values ->
                Array.map2
                    (fun rows mean -> rows |> Array.sumBy (fun i -> (values[i] - mean) * (values[i] - mean)))
                    groups)
          Repeats = groups |> Array.map (fun rows -> float rows.Length - 1.0) }

    /// Each site as one value with this known variance.
    let withKnown (known: float[]) (sites: Sites) : Sites =
        { sites with
            Known = known
            Shares = Array.create sites.Count 1.0
            Scatter = sites.Scatter |> Array.map (fun _ -> Array.zeroCreate sites.Count)
            Repeats = Array.zeroCreate sites.Count }

    /// Replicates with known variances are weighted by their precisions. Exact ones outweigh all others.
    let gatherKnown (seed: Seed) (points: float[][]) (response: float[]) (variances: float[]) : Sites =
        let merged =
            groups seed points [| response |]
            |> Array.map (fun rows ->
                match rows |> Array.filter (fun i -> variances[i] = 0.0) with
                | [||] ->
                    weightedMean (fun i -> 1.0 / variances[i]) response rows,
                    1.0 / (rows |> Array.sumBy (fun i -> 1.0 / variances[i]))
                | exact -> weightedMean (fun _ -> 1.0) response exact, 0.0)
        { withKnown (Array.map snd merged) (gather seed points [| response |]) with
            Responses = [| Array.map fst merged |] }

    /// The responses less their means, which keeps a huge offset out of the arithmetic. A column for each.
    let centred (sites: Sites) : Matrix =
        let centres = Array.map Statistics.mean sites.Responses
        Matrix.init sites.Count centres.Length (fun i c -> sites.Responses[c][i] - centres[c])

/// A field's hyperparameters, in the user's units.
[<NoEquality; NoComparison>]
type internal Field =
    {
        Kernel: Kernel
        Sd: float
        /// Infinite for an input that the field does not depend on.
        Lengths: float[]
        /// The sd of the nugget.
        Noise: float
        /// Added to the diagonal of the correlation matrix, so that it can be factored.
        Jitter: float
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Field =
    /// Gradients are by the logarithms of these: sd, noise, each length, and the kernel's power.
    let slots (field: Field) : float[] =
        let power =
            match field.Kernel.Shape with
            | KernelShape.PowerExponential power -> power
            | _ -> 1.0
        Array.concat [ [| field.Sd; field.Noise |]; field.Lengths; [| power |] ]

    let withSlots (values: float[]) (field: Field) : Field =
        { field with
            Sd = values[0]
            Noise = values[1]
            Lengths = Array.sub values 2 field.Lengths.Length
            Kernel =
                if field.Kernel.Shape.IsPowerExponential then
                    Kernel.withPower (Array.last values) field.Kernel
                else
                    field.Kernel }

    let scaled (factor: float) (field: Field) : Field =
        { field with Sd = factor * field.Sd; Noise = factor * field.Noise }

    /// About ten times what rounding does to the eigenvalues of a correlation matrix of this size.
    let leastJitter (size: int) : float = 1e-15 * float (size + 30)

    /// The noise variance at a site, as a share of the field's variance.
    let nugget (field: Field) (sites: Sites) (site: int) : float =
        (sites.Known[site] + sites.Shares[site] * field.Noise * field.Noise) / (field.Sd * field.Sd)

    let correlator (field: Field) (points: float[][]) : Correlator = Kernel.correlator field.Kernel field.Lengths points

    /// The factor of C = correlations + nuggets + jitter, with the jitter that it took: the field's, or ten times more
    /// until it is enough.
    let factor
        (workspace: Workspace)
        (field: Field)
        (points: float[][])
        (nugget: int -> float)
        : (Matrix * float) option =
        let size = points[0].Length
        let matrix, rows = workspace.Matrix(size, size), correlator field points
        let rec tryWith (jitter: float) =
            for i in 0 .. size - 1 do
                rows.Row(points, i, i &&& ~~~7, size, matrix.Data, i * matrix.Stride)
                matrix[i, i] <- 1.0 + nugget i + jitter
            if Cholesky.factor matrix then
                Some(matrix, jitter)
            elif jitter > 1e-5 then
                None
            else
                Array.Clear(matrix.Data, 0, size * matrix.Stride)
                tryWith (max (leastJitter size) (10.0 * jitter))
        tryWith field.Jitter
