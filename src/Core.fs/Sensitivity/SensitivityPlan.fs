namespace Calib.Core

/// How Sobol indices are estimated from two samples A and B, and A with one column from B.
[<RequireQualifiedAccess>]
type SobolEstimator =
    /// Saltelli et al. (2010): products for the first-order index, and Jansen's squares for the total.
    | Saltelli
    /// Jansen (1999): squared differences for both.
    | Jansen
    /// Martinez (2011): correlation coefficients for both.
    | Martinez

/// What a sensitivity analysis varies, and how finely.
[<NoEquality; NoComparison>]
type SensitivityPlan =
    internal
        { Extents: Extent[]
          Groups: (string * string[])[]
          Observations: (string * float[])[]
          Shapley: bool
          Method: SobolEstimator
          Samples: int
          Level: float
          RandomSeed: int }

/// Makes `SensitivityPlan` values.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module SensitivityPlan =
    /// Independent inputs, Saltelli's estimator on 16,384 samples, and 95% intervals.
    let create (extents: Extent seq) : SensitivityPlan =
        { Extents = Array.ofSeq extents
          Groups = [||]
          Observations = [||]
          Shapley = false
          Method = SobolEstimator.Saltelli
          Samples = 16384
          Level = 0.95
          RandomSeed = 1 }

    /// Gives some inputs one index together, under a name.
    let withGroup (name: string) (inputs: string seq) (plan: SensitivityPlan) : SensitivityPlan =
        { plan with Groups = Array.append plan.Groups [| name, Array.ofSeq inputs |] }

    /// Values of some inputs that occurred together, such as an emulator's runs. Inputs that go together there are
    /// drawn so, and those that are tied become a group.
    let withDependence (columns: (string * float[]) seq) (plan: SensitivityPlan) : SensitivityPlan =
        { plan with Observations = [| for name, values in columns -> name, Array.copy values |] }

    /// Adds Shapley effects, which share out all of the variance even where inputs depend on one another.
    let withShapley (plan: SensitivityPlan) : SensitivityPlan = { plan with Shapley = true }

    /// The estimator, the points in each sample, the probability inside the intervals, and the seed.
    let withEstimation
        (estimator: SobolEstimator)
        (samples: int)
        (level: float)
        (seed: int)
        (plan: SensitivityPlan)
        : SensitivityPlan =
        { plan with Method = estimator; Samples = samples; Level = level; RandomSeed = seed }

/// The inputs' joint distribution, as a Gaussian copula, and the factors that get an index each.
[<NoEquality; NoComparison>]
type internal InputLaw =
    {
        /// Each factor's name and inputs.
        Factors: (string * int[])[]
        Correlations: float[][]
        /// Each input's value at a probability.
        Quantiles: (float -> float)[]
        Doubts: Warning list
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal InputLaw =
    let private stated (names: string[]) (plan: SensitivityPlan) : (string * int[])[] =
        let place (group: string) (input: string) =
            names
            |> Array.tryFindIndex ((=) input)
            |> Option.defaultWith (fun () ->
                refuse $"The group {group} has '{input}', which is not among the inputs that vary: {listed names}.")
        let groups =
            plan.Groups
            |> Array.map (fun (group, inputs) -> group, inputs |> Array.map (place group) |> Array.distinct)
        if groups |> Array.exists (fun (_, inputs) -> inputs.Length = 0) then
            refuse "A group needs at least one input."
        for input, count in groups |> Array.collect snd |> Array.countBy id do
            if count > 1 then
                refuse $"{names[input]} is in two groups. Keep it in one."
        groups

    let create (plan: SensitivityPlan) : InputLaw =
        let extents = Extent.check plan.Extents
        let names = extents |> Array.map (fun extent -> extent.Input)
        let observed =
            Columns.check
                (if plan.Observations.Length = 0 then 0 else (snd plan.Observations[0]).Length)
                plan.Observations
        let seen = names |> Array.map (Priors.tryFind observed)
        let known = Indices.indicesWhere names.Length (fun k -> seen[k].IsSome && not extents[k].Whole)
        let among =
            if known.Length < 2 then
                [||]
            else
                Dependence.correlations (known |> Array.map (fun k -> seen[k].Value))
        let correlations =
            Array.init names.Length (fun a -> Array.init names.Length (fun b -> if a = b then 1.0 else 0.0))
        among
        |> Array.iteri (fun a row -> row |> Array.iteri (fun b value -> correlations[known[a]][known[b]] <- value))
        let groups = stated names plan
        let taken = Array.collect snd groups
        let tied =
            Dependence.linked Dependence.Tied correlations
            |> Array.filter (Array.forall (fun k -> not (Array.contains k taken)))
        let joined =
            Array.append groups (tied |> Array.map (fun set -> String.concat "+" (Indices.pick set names), set))
        let alone =
            Array.except (Array.collect snd joined) (Array.init names.Length id)
            |> Array.map (fun k -> names[k], [| k |])
        let factors = Array.append joined alone |> Array.sortBy (snd >> Array.min)
        if (Array.distinctBy fst factors).Length < factors.Length then
            refuse "Each group needs a name that no input or other group has."
        let dependent = Dependence.linked Dependence.Noticeable correlations
        let quantile (k: int) (extent: Extent) =
            // Inputs stay as tied as they were only if each keeps the distribution that it had.
            if Array.contains k (Array.concat dependent) then
                Statistics.quantile (Array.sort seen[k].Value)
            else
                Extent.at extent
        let isSplit (set: int[]) =
            factors |> Array.forall (fun (_, inputs) -> (Array.except inputs set).Length > 0)
        { Factors = factors
          Correlations = correlations
          Quantiles = Array.mapi quantile extents
          Doubts =
            [ for set in tied do
                  $"The inputs {listedBriefly (Indices.pick set names)} are tied in the runs, so their effects cannot be told apart. They vary together here, and have one index."
                  |> warn WarningKind.Identifiability
              for set in Array.filter isSplit dependent do
                  $"The inputs {listedBriefly (Indices.pick set names)} are dependent in the runs, but Sobol indices vary them apart, into combinations that were not run. Give them one index with [[group]], or read the Shapley effects of [[shapley]], which keep the dependence."
                  |> warn WarningKind.Identifiability ] }

    /// The factor U of the correlations of some inputs, in that order. They are shrunk until they have one.
    let root (law: InputLaw) (inputs: int[]) : Matrix =
        let rec shrunk (loss: float) =
            let matrix =
                Matrix.init inputs.Length inputs.Length (fun a b ->
                    if a = b then 1.0 else (1.0 - loss) * law.Correlations[inputs[a]][inputs[b]])
            if Cholesky.factor matrix then matrix else shrunk (min 1.0 (2.0 * loss))
        shrunk 1e-9

    /// Turns independent probabilities into a point, in which inputs depend only on others of their own factor.
    let byFactors (law: InputLaw) : float[] -> float[] =
        let roots =
            [| for _, inputs in law.Factors do
                   if inputs.Length > 1 then
                       inputs, root law inputs |]
        let linked (shares: float[]) (inputs: int[], factor: Matrix) =
            let normals = Indices.pick inputs shares |> Array.map Gauss.quantile
            Vector.replace inputs (Cholesky.colour factor normals |> Array.map Gauss.cdf) shares
        fun shares -> Array.fold linked shares roots |> Array.mapi (fun k share -> law.Quantiles[k] share)
