namespace Calib.Core

/// A spatial field, before it has seen any samples: a polynomial trend, a stationary field around it, and noise.
[<NoEquality; NoComparison>]
type MapModel =
    internal
        {
            /// The one with the highest evidence is used. Empty for a linear trend where the samples can bear one.
            Trends: Trend[]
            /// They are averaged by their evidence.
            Kernels: Kernel[]
            /// Each coordinate has its own length.
            Anisotropic: bool
            Priors: (string * Prior)[]
            Earlier: Variogram option
            Integration: Integration
            Seed: int
        }

/// Makes `MapModel` values.
[<RequireQualifiedAccess>]
module MapModel =
    /// A linear trend (a constant for very few samples), Matern 1/2, 3/2 and 5/2 of the plain distance, and weak priors.
    let standard: MapModel =
        { Trends = [||]
          Kernels = [| Kernel.matern32; Kernel.exponential; Kernel.matern52 |]
          Anisotropic = false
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

    /// Gives each coordinate its own length. So does a prior for `field.length.COORDINATE`.
    let anisotropic (model: MapModel) : MapModel = { model with Anisotropic = true }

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
        Sites: Sites
        Trend: Trend
        Basis: TrendBasis
        Kernel: Kernel
        /// The field's sd, the noise sd, one length or one for each coordinate, and perhaps the kernel's power.
        Unknowns: Unknown[]
        /// The trend alone passes through every sample.
        OnTrend: bool
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal MapVariant =
    let private lengthNames (model: MapModel) (names: string[]) : string[] =
        if model.Anisotropic || model.Priors |> Array.exists (fun (name, _) -> name.StartsWith "field.length.") then
            Priors.lengthNames "field" names
        else
            [| "field.length" |]

    /// The root mean square of the samples about their least-squares trend.
    let scatter (basis: TrendBasis) (sites: Sites) : float =
        sqrt (
            pown (Selection.residualSizes basis sites).[0] 2
            + Array.sum sites.Scatter[0] / (float sites.Count + Array.sum sites.Repeats)
        )

    /// The default priors of the field's sd, the noise and a length. Each is lognormal, about a size that the samples or
    /// the earlier variogram suggest.
    let private defaults (model: MapModel) (kernel: Kernel) (size: float) (diameter: float) : Prior * Prior * Prior =
        let around (centre: float) (width: float) = Prior.logNormal (log centre) width
        match model.Earlier with
        | None -> around size 1.5, around (0.2 * size) 1.5, around (0.2 * diameter) 1.5
        | Some variogram ->
            let curve = orRefuse (Variogram.fit [ kernel ] variogram)
            let total = curve.Nugget + curve.Sill
            around (sqrt (max curve.Sill (0.1 * total))) 0.75,
            around (sqrt (max curve.Nugget (0.01 * total))) 1.25,
            around curve.Length 1.0

    let create (model: MapModel) (names: string[]) (sites: Sites) (trend: Trend) (kernel: Kernel) : MapVariant =
        let basis, lengths = TrendBasis.create trend sites.Points, lengthNames model names
        let powers = if Kernel.hasFreePower kernel then [| "field.power" |] else [||]
        Priors.check names [||] (Array.concat [ [| "field.sd"; "noise.sd" |]; lengths; powers ]) model.Priors
        let size, rounding, diameter =
            scatter basis sites, Selection.rounding sites.Responses[0], Variogram.diameter sites.Points
        let onTrend = size <= rounding && model.Earlier.IsNone
        let sd, noise, length =
            if onTrend then
                Prior.fixedAt rounding, Prior.fixedAt 0.0, Prior.fixedAt (0.02 * diameter)
            else
                defaults model kernel size diameter
        let unknown (standard: Prior) (name: string) =
            Priors.tryPositive names model.Priors name
            |> Option.defaultWith (fun () -> Unknown.positive name false standard)
        let unknowns =
            Array.concat
                [ [| unknown sd "field.sd"; unknown noise "noise.sd" |]
                  Array.map (unknown length) lengths
                  Array.map (unknown (Prior.uniform 0.1 2.0)) powers ]
        if Unknown.fixedValue unknowns[0] = Some 0.0 then
            refuse "field.sd must be above 0. Give it a positive value, or leave it to be fitted."
        if powers.Length > 0 && snd (Prior.support (Array.last unknowns).Prior) > 2.0 then
            refuse "field.power cannot pass 2. Give it a value or a prior that ends there, such as uniform(1, 2)."
        if Unknown.fixedValue unknowns[1] = Some 0.0 && Array.sum sites.Repeats > 0.0 && not onTrend then
            refuse
                "Samples at the same place differ, which they cannot without noise. Leave noise.sd to be fitted, or fix it above 0."
        { Sites = if onTrend then Sites.withKnown sites.Known sites else sites
          Trend = trend
          Basis = basis
          Kernel = kernel
          Unknowns = unknowns
          OnTrend = onTrend }

    let free (variant: MapVariant) : Unknown[] = Array.filter Unknown.isFree variant.Unknowns

    /// The field with these values of the unknowns.
    let field (variant: MapVariant) (values: float[]) : Field =
        let powered = Kernel.hasFreePower variant.Kernel
        let lengths = values[2 .. values.Length - (if powered then 2 else 1)]
        { Kernel = if powered then Kernel.withPower (Array.last values) variant.Kernel else variant.Kernel
          Sd = values[0]
          Noise = values[1]
          Lengths =
            if lengths.Length = 1 then
                Array.create variant.Sites.Points.Length lengths[0]
            else
                lengths
          Jitter = Field.leastJitter (min variant.Sites.Count Selection.ExactSites) }

    /// Predictions are exact up to 3,000 places, and from the nearest 60 above that.
    let withField (variant: MapVariant) (field: Field) : GaussianProcess =
        { Sites = variant.Sites
          Basis = variant.Basis
          Field = field
          Neighbours = if variant.Sites.Count > Selection.ExactSites then 60 else 0
          Uncertainty = [||]
          Inducing = 0 }
