namespace Calib.Core

open System

/// A model made ready for its data.
[<NoEquality; NoComparison>]
type internal Prepared =
    {
        /// With the sds of rows that are true by definition.
        Data: FleetData
        Rows: Rows
        /// The rows that the scales are taken from: all of them, or a sample of a large fleet's.
        Sample: Rows
        Preliminary: Preliminary
        Priors: FleetPriors
        Scales: FleetScales
        /// Where the search for the parameters starts, with offsets for the machines of a pilot.
        Start: Latent
        Notes: string list
    }

/// Finds starting values and default priors for a fleet.
[<RequireQualifiedAccess>]
module internal Preparation =
    /// A value has a clear sign if it is this many standard errors from zero.
    [<Literal>]
    let private ClearSign = 1.0

    /// A machine's value is of the other sign if it is this many standard errors past zero.
    [<Literal>]
    let private OtherSign = 3.0

    /// Least-squares values of a pilot and of all the rows that differ by more, in a logarithm, differ by more than chance.
    [<Literal>]
    let private ChanceMiss = 0.2

    let private explanations: Explanation[] =
        [| { Noise = 0.2; Own = 0.7, 0.3; Common = 0.7, 0.3 }
           { Noise = 0.3; Own = 0.2, 1.0; Common = 3.0, 2.0 }
           { Noise = 0.03; Own = 1.0, 0.08; Common = 0.2, 0.08 }
           { Noise = 1.0; Own = 0.1, 0.5; Common = 0.1, 1.0 } |]

    /// Points from which to seek the modes of the hyperparameters.
    let starts (priors: FleetPriors) (rows: Rows) (scales: FleetScales) : float[][] =
        explanations
        |> Array.map (fun explanation ->
            priors.Declared
            |> Array.map (FleetDefaults.typical priors.Model rows scales explanation)
            |> Priors.nearest priors.Hyperparameters)
        |> Array.distinct

    /// The same from the values of all the hyperparameters without the common field, which starts short and long.
    let startsWithCommon (priors: FleetPriors) (rows: Rows) (scales: FleetScales) (without: float[]) : float[][] =
        [| 0.7, 0.01; 0.3, 0.1; 0.7, 0.7 |]
        |> Array.map (fun common ->
            let value (one: Hyperparameter) (found: float) =
                if one.Owner.IsCommonField then
                    FleetDefaults.typical priors.Model rows scales { explanations[0] with Common = common } one
                else
                    found
            Priors.nearest priors.Hyperparameters (Array.map2 value priors.Declared without))
        |> Array.distinct

    /// The varying parameters that are clearly positive, and have no prior of the user's, unless the response is linear in
    /// them. They are rates, volumes and the like, which mean nothing past zero. A factor or an offset passes it smoothly.
    let private candidates (model: FleetModel) (rows: Rows) (preliminary: Preliminary) : bool[] =
        let isLogarithmic = model.Responses |> Array.exists (fun response -> response.Observation.IsLogNormal)
        let isCandidate (k: int) (stated: Unknown option) =
            let name = model.Simulator.ParameterNames[k]
            stated.IsNone
            && Array.contains name model.Varying
            && (isLogarithmic || not (model.Simulator.IsLinearIn((=) name)))
            && preliminary.Values[k] > ClearSign * FleetDefaults.error preliminary rows k
        Array.mapi isCandidate (FleetPriors.stated model)

    /// Whether the rows of some machine would take a parameter that is held positive past zero. One step of Gauss and
    /// Newton from a value v goes to v (1 + step), where the step is in the logarithm.
    let private crossesZero (anchor: Anchor) (noise: float[]) (k: int) : bool =
        let rows = anchor.Problem.Rows
        let linearisation = Linearisation.at Workspace.Lasting anchor.Problem anchor.Latent
        let residuals = Linearisation.residuals anchor.Problem linearisation
        let crosses (machine: int) =
            let weighted (values: int -> float) =
                rows.Of machine
                |> Array.sumBy (fun row -> linearisation.Output[row, 1 + k] * values row / noise[row])
            let information = weighted (fun row -> linearisation.Output[row, 1 + k])
            (1.0 + weighted (Array.get residuals) / information) * sqrt information < -OtherSign
        Array.exists crosses (Array.init rows.Machines id)

    /// The populations' centres. A pilot of some of the machines misses them by chance, and by about as much as its
    /// least-squares values miss those of all the rows.
    let private centres (execution: Execution) (rows: Rows) (pilot: Anchor) : float[] =
        let priors = pilot.Problem.Priors
        let theta = Array.copy pilot.Latent.Theta
        if pilot.Problem.Rows.Machines < rows.Machines then
            let landscape = Landscape.create execution priors.Model pilot.Problem.Rows
            let start = Landscape.at landscape priors.Preliminary
            let own = (LocalSearch.climb landscape (LocalSearch.usual landscape priors.Preliminary) start).Spot
            let missed =
                Vector.minus
                    (FleetPriors.coordinates priors priors.Preliminary)
                    (FleetPriors.coordinates priors own.Parameters)
            for k in priors.Varying do
                if abs missed[k] < ChanceMiss && not priors.Parameters[k].Transform.IsIdentity then
                    theta[k] <- theta[k] + missed[k]
        FleetPriors.values priors theta

    /// The scales once parameters vary, from a fit without fields. The discrepancy is scaled by that fit's noise. It also
    /// finds the populations' centres, which least squares over all machines can miss by far.
    let rec private onceVarying
        (execution: Execution)
        (model: FleetModel)
        (rows: Rows)
        (preliminary: Preliminary)
        (positive: bool[])
        : FleetScales * FleetScales * Latent =
        let first = FleetDefaults.ofPreliminary model rows preliminary positive
        let bare =
            FleetDefaults.priors (FleetModel.withFields DiscrepancyFields.none model) rows preliminary first first
        let problem =
            FleetProblem.create
                bare
                { Kernel = Kernel.matern32; Relative = false }
                { rows with DiscrepancyInputs = [||] }
        let pilot = NestedLaplace.pilot { problem with Cancellation = execution.Cancellation }
        let optima, anchor =
            NestedLaplace.explore
                execution
                [| Array.last (starts bare rows first) |]
                { Problem = pilot; Latent = Latent.origin bare }
        let hypers = problem.Read optima[0].Point
        let noise = Array.zeroCreate pilot.Rows.Count
        FleetProblem.noiseVariances { anchor.Problem with Working.Inflations = [||] } hypers.Noise noise
        let kept = positive |> Array.mapi (fun k isPositive -> isPositive && not (crossesZero anchor noise k))
        let residual (response: int) =
            let isInferred = bare.Coordinates |> Array.exists (fun one -> one.Owner.IsNoise && one.Response = response)
            let own = Rows.ofResponse response pilot.Rows |> Array.filter (pilot.Rows.SdOf >> Double.IsNaN)
            if isInferred && model.Fields.HasOwn && own.Length > 0 then
                sqrt (Statistics.mean (Indices.pick own noise))
            else
                first.Residuals[response]
        let spread (a: int) (k: int) =
            sqrt (Vector.squares (Matrix.column hypers.Population.Root a))
            * abs (bare.Parameters[k].Transform.Slope anchor.Latent.Theta[k])
        if kept <> positive then
            onceVarying execution model rows preliminary kept
        else
            first,
            { first with
                Residuals = Array.init first.Residuals.Length residual |> FleetDefaults.clearOfZero model rows
                Centres = centres execution rows anchor
                Spreads = Array.mapi spread bare.Varying },
            anchor.Latent

    /// A linear simulator's default priors say what one row is worth, so a sample of a large fleet gives them as well.
    let private standing (model: FleetModel) (all: Rows) : Rows =
        let sample = lazy (Rows.ofMachines (Blocks.sample all) all)
        if
            Blocks.isLarge all
            && FleetPriors.hasLinearSimulator model
            && max 1 (Array.distinct sample.Value.Which).Length = model.Responses.Length
        then
            sample.Value
        else
            all

    let prepare (execution: Execution) (seed: Seed) (model: FleetModel) (given: FleetData) : Prepared =
        let all = FleetModel.rowsOf model given
        let some = standing model all
        let preliminary = Preliminary.fit (Execution.within 0.0 0.2 execution) seed model some
        let data, notes =
            match Resolution.setAside model some preliminary.Values given with
            | _, _ :: _ when some.Count < all.Count -> Resolution.setAside model all preliminary.Values given
            | found -> found
        let withSds (own: Rows) = { own with Sds = FleetData.pickAny own.Source data.Sds }
        let rows = withSds some
        let positive = candidates model rows preliminary
        let first, scales, start =
            if model.Varying.Length > 0 then
                let first, scales, latent = onceVarying execution model rows preliminary positive
                first, scales, Some latent
            else
                let only = FleetDefaults.ofPreliminary model rows preliminary positive
                only, only, None
        let priors = FleetDefaults.priors model rows preliminary first scales
        let logged = Indices.indicesWhere positive.Length (Array.get scales.Positive)
        { Data = data
          Rows = withSds all
          Sample = rows
          Preliminary = preliminary
          Priors = priors
          Scales = scales
          Start = defaultArg start (Latent.origin priors)
          Notes =
            [ yield! notes
              if logged.Length > 0 then
                  $"Kept above zero, and so lognormal between machines: {listed (Indices.pick logged model.Simulator.ParameterNames)}." ] }
