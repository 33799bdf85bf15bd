namespace Calib.Core

open System

/// One value of all the hyperparameters.
[<NoEquality; NoComparison>]
type internal Hypers =
    {
        NoiseVariance: float
        Own: FieldParameters option
        Common: FieldParameters option
        /// Of the varying parameters, in their unbounded coordinates.
        Spreads: float[]
    }

/// Everything that a fleet model infers, with its priors.
[<NoEquality; NoComparison>]
type internal FleetPriors =
    {
        Model: FleetModel
        /// The priors that the fit chose, which apply where the model gives none.
        Defaults: (string * Prior)[]
        /// The preliminary least-squares values of the parameters.
        Preliminary: float[]
        /// The values near which a bounded parameter's spread is in the parameter's own units.
        Centres: float[]
        Parameters: Unknown[]
        Free: int[]
        Varying: int[]
        /// Each free parameter's prior as a normal, near a given coordinate.
        LocalNormals: (float -> struct (float * float))[]
        /// The noise, the own field, the common field, then the spreads.
        Hyperparameters: Unknown[]
        FreeHyperparameters: int[]
        /// The sds whose prior is the thesis's on log tau, and so moves with the length after them.
        Coupled: int[]
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FleetPriors =
    /// sqrt 3 / kappa, at the thesis's kappa of sqrt 6.
    let private thesisLength = sqrt 0.5

    let private fields (model: FleetModel) : string[] =
        match model.Discrepancy with
        | Discrepancy.Absent -> [||]
        | Discrepancy.Shared -> [| "own"; "common" |]
        | _ -> [| "own" |]

    let private fieldNames (model: FleetModel) (field: string) : string[] =
        Array.concat
            [ [| field + ".sd" |]
              Priors.lengthNames field (FleetModel.places model)
              (if Kernel.hasFreePower model.Kernels[0] then [| field + ".power" |] else [||]) ]

    let hyperparameterNames (model: FleetModel) : string[] =
        Array.concat
            [ [| "noise.sd" |]
              Array.collect (fieldNames model) (fields model)
              model.Varying |> Array.map (fun name -> name + ".spread") ]

    /// Values of all the hyperparameters in order, from a field's sd and its lengths as shares of the data's spans.
    let arrange
        (model: FleetModel)
        (rows: Rows)
        (noise: float)
        (own: float * float)
        (common: float * float)
        (spreads: float[])
        : float[] =
        let field (sd: float, share: float) =
            Array.concat
                [ [| sd |]
                  rows.Places |> Array.map (fun x -> share * Statistics.span x)
                  (if Kernel.hasFreePower model.Kernels[0] then [| 1.7 |] else [||]) ]
        Array.concat [ [| noise |]; Array.collect field (Array.take (fields model).Length [| own; common |]); spreads ]

    /// Table 4.2 of Lam (2019). Independent normals on log tau and log kappa are a lognormal length, and a lognormal
    /// sd whose centre moves with length^1.5, since sd = 1 / (2 kappa^1.5 tau).
    let private thesis (model: FleetModel) : (string * Prior)[] =
        let variance = 0.08 / float (max 1 (fields model).Length)
        let field (name: string) =
            [| name + ".sd", Prior.logNormal (0.5 * log variance) (sqrt 10.0)
               name + ".length", Prior.logNormal (log thesisLength) (sqrt 10.0) |]
        Array.concat
            [ model.Simulator.ParameterNames |> Array.map (fun name -> name, Prior.normal 0.0 (sqrt 1000.0))
              [| "noise.variance", Prior.inverseGamma (181.0 / 19.0) (81.0 / 95000.0) |]
              Array.collect field (fields model) ]

    /// The priors that the user or the preset gave the simulator's parameters. Least squares, which these guide, would
    /// not hold an emulator's error to its prior, so that is fixed at 0.
    let stated (model: FleetModel) : Unknown option[] =
        Priors.check (FleetModel.places model) model.Simulator.ParameterNames (hyperparameterNames model) model.Priors
        let priors = if model.Lam2019 then Array.append model.Priors (thesis model) else model.Priors
        model.Simulator.ParameterNames
        |> Array.mapi (fun k name ->
            (if k < model.Simulator.OwnParameters.Length then
                 Priors.tryFind priors name
             else
                 Some(Prior.fixedAt 0.0))
            |> Option.map (Unknown.real name))

    /// The free parameters that are the user's. They come first among the free ones.
    let calibrated (priors: FleetPriors) : int[] =
        priors.Free |> Array.filter (fun k -> k < priors.Model.Simulator.OwnParameters.Length)

    let private reach (preliminary: Preliminary) (k: int) (change: float) : float =
        if Double.IsFinite preliminary.Reach[k] && preliminary.Reach[k] > 0.0 then
            change * preliminary.Reach[k]
        else
            max 1.0 (abs preliminary.Values[k])

    /// The size of the residuals, kept clear of zero for data that the simulator fits exactly.
    let residualScale (rows: Rows) (residual: float) : float = max residual (1e-6 * Statistics.sd rows.Response)

    /// The spread at which each varying parameter alone would explain the preliminary fit's residuals.
    let typicalSpreads (model: FleetModel) (rows: Rows) (preliminary: Preliminary) : float[] =
        model.Varying
        |> Array.map (fun name ->
            reach
                preliminary
                (Array.IndexOf(model.Simulator.ParameterNames, name))
                (residualScale rows preliminary.Residual))

    /// Weak priors in the data's own units. `residual` is what the simulator leaves once its parameters may vary.
    let defaults (model: FleetModel) (rows: Rows) (preliminary: Preliminary) (residual: float) : (string * Prior)[] =
        let linear = model.Simulator.IsLinearIn(fun _ -> true)
        let machines = if model.Discrepancy = Discrepancy.Individual then 1.0 else float rows.Machines
        // A linear parameter gets 2.5 times what one average row would leave unknown, if its noise were as large as
        // the response's whole sd. That would let a nonlinear simulator take any shape and leave the data to the
        // discrepancy, so there the row's noise is 4 times the residual, and the sd is at most half the value unless
        // the fleet as a whole leaves more unknown than that.
        let parameter (k: int) (name: string) =
            let value, inflation = preliminary.Values[k], sqrt (min 1e8 preliminary.Inflation[k])
            let alone = reach preliminary k (2.5 * max (Statistics.sd rows.Response) preliminary.Residual)
            let oneRow = inflation * reach preliminary k (4.0 * residualScale rows preliminary.Residual)
            let sd =
                if linear then
                    alone * inflation
                else
                    min (max alone (5.0 * abs value)) (max (oneRow / sqrt machines) (min oneRow (0.5 * abs value)))
            name,
            (if preliminary.Factors[k] && not linear && not (Array.contains name model.Varying) then
                 Prior.logNormal (log value) (min 50.0 (oneRow / value / sqrt machines))
             else
                 Prior.normal value sd)
        let size = residualScale rows residual
        let centres = arrange model rows (size / 2.0) (size, 0.5) (size, 0.5) (typicalSpreads model rows preliminary)
        let hyperparameter (name: string) (centre: float) =
            name,
            (if name.EndsWith ".power" then
                 Prior.uniform 1.0 2.0
             else
                 Prior.logNormal (log centre) (if name = "noise.sd" then 2.0 else 1.5))
        let weak =
            Array.append
                (Array.mapi parameter model.Simulator.ParameterNames)
                (Array.map2 hyperparameter (hyperparameterNames model) centres)
        if model.Lam2019 then
            Array.append
                (thesis model)
                (weak |> Array.filter (fun (name, _) -> name.EndsWith ".spread" || name.EndsWith ".power"))
        else
            weak

    let create
        (model: FleetModel)
        (defaults: (string * Prior)[])
        (preliminary: float[])
        (centres: float[])
        : FleetPriors =
        let names, places = model.Simulator.ParameterNames, FleetModel.places model
        let missing (name: string) = refuse ("The model has no prior for " + name + ".")
        let parameters =
            names
            |> Array.map (fun name ->
                Priors.tryFind (Array.append model.Priors defaults) name
                |> Option.defaultWith (fun () -> missing name)
                |> Unknown.real name)
        let given = Priors.tryPositive places model.Priors
        let hyperparameters =
            hyperparameterNames model
            |> Array.map (fun name ->
                given name
                |> Option.orElseWith (fun () -> Priors.tryPositive places defaults name)
                |> Option.defaultWith (fun () -> missing name))
        let free = Indices.indicesWhere names.Length (fun k -> Unknown.isFree parameters[k])
        let isCoupled (unknown: Unknown) =
            model.Lam2019
            && (unknown.Name = "own.sd" || unknown.Name = "common.sd")
            && (given unknown.Name).IsNone
        { Model = model
          Defaults = defaults
          Preliminary = preliminary
          Centres = centres
          Parameters =
            parameters
            |> Array.map (fun unknown ->
                if Unknown.isFree unknown then
                    unknown
                else
                    { unknown with Transform = Transform.Identity })
          Free = free
          Varying = model.Varying |> Array.map (fun name -> Array.IndexOf(names, name))
          LocalNormals = free |> Array.map (fun k -> Unknown.localNormal parameters[k])
          Hyperparameters = hyperparameters
          FreeHyperparameters = Indices.indicesWhere hyperparameters.Length (fun k -> Unknown.isFree hyperparameters[k])
          Coupled = Indices.indicesWhere hyperparameters.Length (fun k -> isCoupled hyperparameters[k]) }

    /// The preliminary values as unbounded coordinates.
    let origin (priors: FleetPriors) : float[] =
        priors.Parameters
        |> Array.mapi (fun k unknown -> unknown.Transform.Coordinate priors.Preliminary[k])

    /// Whether the parameters can be integrated out exactly: the simulator is linear in them, and their priors normal.
    let isGaussian (priors: FleetPriors) : bool =
        let names = Indices.pick (Array.append priors.Free priors.Varying) priors.Model.Simulator.ParameterNames
        priors.Model.Simulator.IsLinearIn(fun name -> Array.contains name names)
        && priors.Free |> Array.forall (fun k -> Prior.isNormal priors.Parameters[k].Prior)

    /// The log prior density of the free hyperparameters' coordinates.
    let logDensity (priors: FleetPriors) (point: float[]) : float =
        let mutable sum = 0.0
        for i in 0 .. point.Length - 1 do
            let k = priors.FreeHyperparameters[i]
            let shift =
                if Array.IndexOf(priors.Coupled, k) < 0 then
                    0.0
                else
                    let length = priors.Hyperparameters[k + 1]
                    1.5
                    * log (
                        (match Unknown.fixedValue length with
                         | Some value -> value
                         | None -> length.Transform.Value point[i + 1])
                        / thesisLength
                    )
            sum <- sum + Unknown.logDensity priors.Hyperparameters[k] (point[i] - shift)
        sum

    /// `floor` is a noise variance too small to matter, which keeps exact data from making a matrix singular.
    let hypers (priors: FleetPriors) (kernel: Kernel) (floor: float) (point: float[]) : Hypers =
        let values, inputs = Priors.values priors.Hyperparameters point, (FleetModel.places priors.Model).Length
        let powered = Kernel.hasFreePower kernel
        let field (first: int) =
            { Kernel = (if powered then Kernel.withPower (min 2.0 values[first + 1 + inputs]) kernel else kernel)
              Sd = values[first]
              Lengths = Array.sub values (first + 1) inputs }
        let afterOwn = 2 + inputs + (if powered then 1 else 0)
        let spread (i: int) (k: int) =
            let transform = priors.Parameters[k].Transform
            max
                1e-150
                (values[values.Length - priors.Varying.Length + i]
                 / transform.Slope(transform.Coordinate priors.Centres[k]))
        { NoiseVariance = values[0] * values[0] + floor
          Own = if priors.Model.Discrepancy = Discrepancy.Absent then None else Some(field 1)
          Common =
            if priors.Model.Discrepancy = Discrepancy.Shared && values[afterOwn] > 0.0 then
                Some(field afterOwn)
            else
                None
          Spreads = Array.mapi spread priors.Varying }
