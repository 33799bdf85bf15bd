namespace Calib.Core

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
