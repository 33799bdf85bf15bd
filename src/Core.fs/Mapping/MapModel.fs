namespace Calib.Core

/// A spatial field, before it has seen any samples: a polynomial trend, a stationary field around it, and noise.
[<NoEquality; NoComparison>]
type MapModel =
    internal
        {
            /// The one with the highest evidence is used. Empty for a linear trend where the samples can bear one.
            Trends: Trend[]
            /// They are averaged by their evidence and by how they predict.
            Kernels: Kernel[]
            /// Each coordinate has its own length. Otherwise the samples decide whether direction matters.
            Anisotropic: bool
            /// One length serves all directions.
            Isotropic: bool
            Priors: (string * Prior)[]
            Earlier: Variogram option
            Integration: Integration
            Seed: int
        }

/// Makes `MapModel` values.
[<RequireQualifiedAccess>]
module MapModel =
    /// A linear trend (a constant for very few samples), Matern 1/2, 3/2 and 5/2, and weak priors.
    /// The lengths depend on direction if the samples show that.
    let standard: MapModel =
        { Trends = [||]
          Kernels = [| Kernel.matern32; Kernel.exponential; Kernel.matern52 |]
          Anisotropic = false
          Isotropic = false
          Priors = [||]
          Earlier = None
          Integration = Integration.Auto
          Seed = 1 }

    /// Uses whichever trend has the highest evidence. A quadratic one can be far off away from the samples.
    let choosingTrend (model: MapModel) : MapModel =
        { model with
            Trends = [| Trend.Constant; Trend.Linear; Trend.Bilinear; Trend.Quadratic |] }

    /// Uses this trend.
    let withTrend (trend: Trend) (model: MapModel) : MapModel = { model with Trends = [| trend |] }

    /// Uses this kernel alone.
    let withKernel (kernel: Kernel) (model: MapModel) : MapModel = { model with Kernels = [| kernel |] }

    /// Makes each kernel a product over the coordinates.
    let separable (model: MapModel) : MapModel = { model with Kernels = Array.map Kernel.separable model.Kernels }

    /// Gives each coordinate its own length. So does a prior for `field.length.COORDINATE`.
    let anisotropic (model: MapModel) : MapModel = { model with Anisotropic = true }

    /// Keeps one length for all directions, whatever the samples show. So does a prior for `field.length`.
    let isotropic (model: MapModel) : MapModel = { model with Isotropic = true }

    /// A prior or a fixed value for `field.sd`, `field.length`, `field.length.COORDINATE`, `field.power` or `noise.sd`.
    let withPrior (name: string) (prior: Prior) (model: MapModel) : MapModel =
        { model with Priors = Array.append [| name, prior |] model.Priors }

    /// Centres wide priors on the curve of an earlier variogram, for whatever has no prior of its own.
    let withVariogram (variogram: Variogram) (model: MapModel) : MapModel = { model with Earlier = Some variogram }

    /// Chooses how the hyperparameters are integrated out.
    let withIntegration (integration: Integration) (model: MapModel) : MapModel =
        { model with Integration = integration }

    /// The seed of the integration.
    let withSeed (seed: int) (model: MapModel) : MapModel = { model with Seed = seed }

/// One trend and one kernel over the samples, with the priors that go with them.
[<NoEquality; NoComparison>]
type internal MapVariant =
    {
        /// Over the geometry's columns.
        Sites: Sites
        Geometry: Geometry
        Trend: Trend
        Basis: TrendBasis
        Kernel: Kernel
        Unknowns: FieldUnknowns
        /// The trend alone passes through every sample.
        OnTrend: bool
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal MapVariant =
    /// Whether the user has given each coordinate its own length, outright or by a prior for one of them.
    let isAnisotropic (model: MapModel) (names: string[]) : bool =
        model.Anisotropic
        || names |> Array.exists (fun name -> (Priors.tryFind model.Priors ("field.length." + name)).IsSome)

    /// The root mean square of the samples about their least-squares trend.
    let scatter (basis: TrendBasis) (sites: Sites) : float =
        sqrt (
            pown (Selection.residualSizes basis sites).[0] 2
            + Array.sum sites.Scatter[0] / (float sites.Count + Array.sum sites.Repeats)
        )

    /// Typical values of the field's sd, the noise and a length, with the vagueness of each, from the samples or from
    /// an earlier variogram.
    let private standardPrior
        (model: MapModel)
        (kernel: Kernel)
        (size: float)
        (extents: float[])
        : Hyperparameter -> Prior =
        let curve = model.Earlier |> Option.map (Variogram.fit [ kernel ] >> orRefuse)
        fun one ->
            let about = DefaultPriors.forRole one.Role
            match curve with
            | None when one = FieldUnknowns.sd -> about Vagueness.Moderate size
            | None when one = FieldUnknowns.noise -> about Vagueness.Moderate (0.2 * size)
            | None ->
                about
                    Vagueness.Moderate
                    (0.2
                     * (match one.Role with
                        | Role.Length group -> extents[group]
                        | _ -> 1.0))
            | Some curve when one = FieldUnknowns.sd ->
                about 0.75 (sqrt (max curve.Sill (0.1 * (curve.Nugget + curve.Sill))))
            | Some curve when one = FieldUnknowns.noise ->
                about 1.25 (sqrt (max curve.Nugget (0.01 * (curve.Nugget + curve.Sill))))
            | Some curve -> about Vagueness.Slight curve.Length

    let create
        (model: MapModel)
        (names: string[])
        (sites: Sites)
        (geometry: Geometry)
        (trend: Trend)
        (kernel: Kernel)
        : MapVariant =
        let basis = TrendBasis.create trend sites.Points
        let columns = Geometry.columns geometry sites.Points
        let form =
            { Kernel = kernel
              Groups = Geometry.groups geometry names
              Columns = columns.Length
              Noisy = true }
        Priors.check names [||] (Declaration.names (FieldUnknowns.declare true form)) model.Priors
        let size = scatter basis sites
        let rounding = Selection.rounding sites.Responses[0]
        let diameter = Variogram.diameter sites.Points
        let onTrend = size <= rounding && model.Earlier.IsNone
        let negligible (one: Hyperparameter) =
            if one = FieldUnknowns.sd then Prior.fixedAt rounding
            elif one = FieldUnknowns.noise then Prior.fixedAt 0.0
            else Prior.fixedAt (0.02 * diameter)
        // Where the samples call for a length for each coordinate, their units may differ too.
        let extent (_: string, own: int[]) =
            let span = Statistics.span columns[own[0]] * sqrt (float names.Length)
            if geometry.IsAxial && not (isAnisotropic model names) && span > 0.0 then
                span
            else
                diameter
        let standard =
            if onTrend then
                negligible
            else
                standardPrior model kernel size (Array.map extent form.Groups)
        let unknowns = FieldUnknowns.resolve true names model.Priors standard form
        let noise = Unknown.fixedValue (FieldUnknowns.find FieldUnknowns.noise unknowns)
        if noise = Some 0.0 && Array.sum sites.Repeats > 0.0 && not onTrend then
            refuse
                "Samples at the same place differ, which they cannot without noise. Leave noise.sd to be fitted, or fix it above 0."
        { Sites = { (if onTrend then Sites.withKnown sites.Known sites else sites) with Points = columns }
          Geometry = geometry
          Trend = trend
          Basis = basis
          Kernel = kernel
          Unknowns = unknowns
          OnTrend = onTrend }

    let free (variant: MapVariant) : Unknown[] = Array.map snd (FieldUnknowns.free variant.Unknowns)

    /// The field at some coordinates of the free unknowns.
    let field (variant: MapVariant) (point: float[]) : Field =
        FieldUnknowns.fieldAt variant.Unknowns (Field.leastJitter (min variant.Sites.Count Selection.ExactSites)) point

    /// Predictions are exact up to 3,000 places, and from the nearest 60 above that.
    let withField (variant: MapVariant) (field: Field) : GaussianProcess =
        { Sites = variant.Sites
          Basis = variant.Basis
          Field = field
          Neighbours = if variant.Sites.Count > Selection.ExactSites then 60 else 0
          Uncertainty = [||]
          Inducing = 0 }
