namespace Calib.Core

open System

/// The joint model's unknowns and their priors. Each answers to Calib's name, in the user's units, and to the
/// vignette's, in scaled units, and is reported under the one that its prior was given in.
[<RequireQualifiedAccess>]
module internal JointPriors =
    /// This keeps exact data from making the matrix singular, and is too small to matter.
    [<Literal>]
    let LeastNoiseVariance = 1e-12

    /// A name that an unknown answers to. A name for it alone comes before one for its class.
    type private Spelling = { Alias: string; IsClass: bool; IsVignette: bool; IsVariance: bool }

    /// What is known of an unknown before the user's priors are read.
    [<NoEquality; NoComparison>]
    type private Defaults =
        {
            /// Calib's name, and its units.
            Scaling: ColumnScaling
            Spellings: Spelling list
            /// None for a parameter.
            Role: Role option
            /// The default prior, and the preset's. Both are on the scaled value.
            Weak: Prior
            Preset: Prior
            /// A scaled value to search from.
            Typical: float
            Knee: float option
        }

        member this.IsPositive: bool = this.Role.IsSome && this.Role <> Some Role.Mean

    let private plain: ColumnScaling = { Name = ""; Origin = 0.0; Unit = 1.0; IsLog = false; Rank = 0 }

    let private own (alias: string) : Spelling =
        { Alias = alias; IsClass = false; IsVignette = false; IsVariance = false }

    /// The columns of the simulator's process or of the discrepancy's, ranked in the user's order.
    let columnsOf (layout: JointLayout) (owner: Owner) : ColumnScaling[] =
        let shifted (column: ColumnScaling) = { column with Rank = column.Rank + layout.Inputs.Length }
        if owner = Owner.Field then
            Array.append layout.Inputs (Array.map shifted layout.Parameters)
        else
            layout.Places

    let private prefix (owner: Owner) : string = if owner = Owner.Field then "field" else "own"

    /// The hyperparameters, read as a state whose parameters are still to be set. One that the model lacks has no name,
    /// and a fixed value. `inVignette` says which are thetas or variances, and not lengths or sds. A saved model's
    /// draws are in this order, after the parameters.
    let declare
        (model: JointModel)
        (layout: JointLayout)
        (inVignette: Hyperparameter -> bool)
        : Declaration<JointState> =
        let kernel (owner: Owner) =
            let columns = columnsOf layout owner
            let each (role: int -> Role) (name: string) =
                let full (column: ColumnScaling) =
                    if columns.Length = 1 || name = "" then name else name + "." + column.Name
                Declaration.all (
                    columns |> Array.mapi (fun k column -> Declaration.scalar owner (role k) (full column))
                )
            let lengths = each Role.Length (prefix owner + ".length")
            let powers = each Role.InputPower (if Kernel.hasFreePower model.Kernel then prefix owner + ".power" else "")
            let thetas = Array.map inVignette lengths.Hyperparameters
            let length (isTheta: bool) (value: float) (power: float) =
                if isTheta then JointKernel.lengthOfTheta value power else value
            Declaration.map2
                (fun values powers ->
                    { Kernel = model.Kernel
                      Lengths = Array.map3 length thetas values powers
                      Powers = powers })
                lengths
                powers
        let variance (owner: Owner) (name: string) =
            let sd = Declaration.scalar owner Role.Sd name
            if Array.exists inVignette sd.Hyperparameters then
                sd
            else
                Declaration.map (fun value -> value * value) sd
        let pair (left: Declaration<'T>) (right: Declaration<'U>) = Declaration.map2 (fun a b -> a, b) left right
        let state (simulator, discrepancy) ((ofSimulator, ofDiscrepancy), noise) (mean, ofRuns) =
            { Parameters = [||]
              Simulator = simulator
              Discrepancy = discrepancy
              SimulatorVariance = ofSimulator
              DiscrepancyVariance = ofDiscrepancy
              NoiseVariance = noise + LeastNoiseVariance
              Mean = mean
              RunVariance = ofRuns }
        let ofProcesses =
            pair
                (variance Owner.Field "field.sd")
                (variance Owner.OwnField (if layout.Places.Length = 0 then "" else "own.sd"))
        Declaration.map3
            state
            (pair (kernel Owner.Field) (kernel Owner.OwnField))
            (pair ofProcesses (variance Owner.Noise "noise.sd"))
            (pair (Declaration.scalar Owner.Field Role.Mean "field.mean") (variance Owner.Runs "runs.sd"))

    /// The vignette's names for an unknown and its class, unless a parameter has taken them.
    let private vignette (layout: JointLayout) (name: string) (column: ColumnScaling option) : Spelling list =
        match column with
        | Some column ->
            [ own (name + string (column.Rank + 1))
              own (name + "." + column.Name)
              { own name with IsClass = true } ]
        | None -> [ own name ]
        |> List.filter (fun spelling -> not (Array.contains spelling.Alias (JointLayout.names layout.Parameters)))
        |> List.map (fun spelling -> { spelling with IsVignette = true })

    let private ofParameter (layout: JointLayout) (column: ColumnScaling) : Defaults =
        { Scaling = column
          Spellings = own column.Name :: vignette layout "kappa" (Some column)
          Role = None
          Weak = Prior.uniform 0.0 1.0
          Preset = Prior.beta 1.1 1.1
          Typical = 0.5
          Knee = None }

    let private ofHyperparameter (model: JointModel) (layout: JointLayout) (one: Hyperparameter) : Defaults =
        let letter =
            if one.Owner = Owner.Field then "S"
            elif one.Owner = Owner.OwnField then "B"
            else "E"
        let create (unit: float) (aliases: Spelling list) (vagueness: float) (typical: float) (preset: Prior) =
            { Scaling = { plain with Name = one.Name; Unit = unit }
              Spellings =
                own one.Name :: aliases |> List.distinct |> List.sortBy (fun name -> name.IsClass, name.IsVignette)
              Role = Some one.Role
              Weak = DefaultPriors.forRole one.Role vagueness typical
              Preset = preset
              Typical = typical
              Knee = None }
        let absent (value: float) =
            { create 1.0 [] 1.0 1.0 (Prior.fixedAt value) with
                Spellings = []
                Weak = Prior.fixedAt value
                Typical = value }
        let perInput (name: string) (symbol: string) (k: int) =
            let columns = columnsOf layout one.Owner
            [ own (prefix one.Owner + name + "." + columns[k].Name)
              { own (prefix one.Owner + name) with IsClass = columns.Length > 1 }
              if JointKernel.isPowered model.Kernel then
                  yield! vignette layout (symbol + letter) (Some columns[k]) ]
        let sd (name: string) =
            let symbol = if one.Owner = Owner.Runs then [] else vignette layout ("sigma2" + letter) None
            create layout.Output.Unit ({ own (name + ".variance") with IsVariance = true } :: symbol)
        match one.Role, one.Owner, model.Kernel.Shape with
        | Role.Length k, owner, _ ->
            let typical = if owner = Owner.Field then 1.0 else 0.5
            create
                (columnsOf layout owner).[k].Unit
                (perInput ".length" "theta" k)
                Vagueness.Slight
                typical
                (Prior.gamma 1.5 0.5)
        | Role.InputPower k, _, KernelShape.FreePower ->
            create 1.0 (perInput ".power" "alpha" k) 1.0 1.8 (Prior.betaShift 5.0 2.0)
        | Role.InputPower _, _, KernelShape.PowerExponential power -> absent power
        | Role.InputPower _, _, _ -> absent 2.0
        | Role.Mean, _, _ ->
            { create 1.0 (vignette layout "muB" None) Vagueness.Great 1.0 (Prior.uniform -1.0 1.0) with
                Scaling = { layout.Output with Name = one.Name }
                Typical = 0.0 }
        | _, Owner.Field, _ -> sd "field" Vagueness.Slight 1.0 (Prior.inverseGamma 100.0 0.1)
        | _, Owner.OwnField, _ when layout.Places.Length = 0 -> absent 0.0
        | _, Owner.OwnField, _ -> sd "own" 1.25 0.3 (Prior.inverseGamma 1.0 1.0)
        | _, Owner.Runs, _ -> { sd "runs" Vagueness.Great 0.003 (Prior.fixedAt 0.0) with Knee = Some(log 0.05) }
        | _ -> sd "noise" Vagueness.Great 0.1 (Prior.inverseGamma 10.0 1.0)

    /// The entry for an unknown, from among priors or starting values.
    let private given (entries: (string * 'T)[]) (allowed: Spelling list) : (Spelling * 'T) option =
        match
            allowed
            |> List.choose (fun spelling ->
                Priors.tryFind entries spelling.Alias |> Option.map (fun entry -> spelling, entry))
        with
        | (first, _) :: (second, _) :: _ when first.IsClass = second.IsClass ->
            refuse (first.Alias + " and " + second.Alias + " are the same quantity, and both are given. Keep one.")
        | found -> List.tryHead found

    let private started (model: JointModel) (defaults: Defaults) (quantity: JointCoordinate) : JointCoordinate =
        let name = quantity.Unknown.Name
        match given model.Starts defaults.Spellings with
        | None -> quantity
        | Some(spelling, _) when not (Unknown.isFree quantity.Unknown) ->
            if spelling.IsClass then
                quantity
            else
                refuse (name + " is fixed, so it takes no starting value. Keep one of the two.")
        | Some(spelling, _) when defaults.IsPositive && spelling.IsVignette <> quantity.AsInVignette ->
            refuse (
                "Give the starting value for "
                + spelling.Alias
                + " under the name that it has in this model, "
                + name
                + "."
            )
        | Some(spelling, value) ->
            let stated = if spelling.IsVariance then sqrt value else value
            let z =
                JointCoordinate.coordinate
                    quantity
                    (if spelling.IsVignette then stated else defaults.Scaling.Exactly stated)
            if not (Double.IsFinite z && JointCoordinate.logPrior quantity z > -infinity) then
                refuse (
                    "The starting value of "
                    + name
                    + " must be inside its prior's bounds, which for a parameter are by default the runs' range."
                )
            { quantity with Start = Some z }

    let private coordinateOf (model: JointModel) (defaults: Defaults) : JointCoordinate =
        let symbol = defaults.Spellings |> List.tryFind (fun spelling -> spelling.IsVignette && not spelling.IsClass)
        let preset = model.Fbc && (defaults.Role.IsNone || symbol.IsSome || (Prior.fixedValue defaults.Preset).IsSome)
        let prior, isScaled, isVignette, squared =
            match given model.Priors defaults.Spellings with
            | Some(spelling, prior) -> prior, spelling.IsVignette, spelling.IsVignette, spelling.IsVariance
            | None -> (if preset then defaults.Preset else defaults.Weak), true, preset && symbol.IsSome, false
        let scaling =
            match symbol with
            | Some spelling when isVignette && defaults.Role.IsSome -> { plain with Name = spelling.Alias }
            | _ -> defaults.Scaling
        let isPower = defaults.Role |> Option.exists (fun role -> role.IsInputPower)
        if isPower && (Prior.cdf prior 2.0 < 1.0 || Prior.cdf prior 0.0 > 0.0) then
            refuse
                $"{scaling.Name} is a power, which lies above 0 and at most at 2, but its prior is {prior}. Use one such as betashift(5, 2)."
        { Unknown =
            if defaults.IsPositive then
                Unknown.positive scaling.Name squared prior
            else
                Unknown.real scaling.Name prior
          Scaling = scaling
          PriorIsScaled = isScaled
          AsInVignette = isVignette
          Centre = 0.0
          Width = 1.0
          Knee = if isScaled then defaults.Knee else None
          Start = None }
        |> JointCoordinate.centred defaults.Typical
        |> started model defaults

    /// The places of the parameters and then the hyperparameters, sorted as the report has them: as they are declared,
    /// with the columns of each kind in the user's order.
    let reportOrder (layout: JointLayout) (hyperparameters: Hyperparameter[]) : int[] =
        let key (place: int) (one: Hyperparameter) =
            match one.Role with
            | Role.Length k
            | Role.InputPower k -> place - k, (columnsOf layout one.Owner).[k].Rank
            | _ -> place, 0
        let keys =
            Array.append
                (layout.Parameters |> Array.map (fun column -> -1, column.Rank))
                (Array.mapi key hyperparameters)
        Array.init keys.Length id |> Array.sortBy (Array.get keys)

    /// The parameters' coordinates, and then the hyperparameters', fixed or free.
    let coordinates (model: JointModel) (layout: JointLayout) (hyperparameters: Hyperparameter[]) : JointCoordinate[] =
        let all =
            Array.append
                (Array.map (ofParameter layout) layout.Parameters)
                (Array.map (ofHyperparameter model layout) hyperparameters)
        let named =
            Indices.pick (reportOrder layout hyperparameters) all
            |> Array.filter (fun one -> not one.Spellings.IsEmpty)
        let known =
            [| for one in named do
                   for spelling in one.Spellings -> spelling.Alias |]
        for name in Array.append (Array.map fst model.Priors) (Array.map fst model.Starts) do
            if not (Array.contains name known) then
                let bare = { model with Priors = [||]; Starts = [||] }
                let names = listed (named |> Array.map (fun one -> (coordinateOf bare one).Scaling.Name))
                refuse
                    $"A prior, fixed value or start is given for '{name}', which this model does not have. It has: {names}."
        for name, count in named |> Array.countBy (fun one -> one.Scaling.Name) do
            if count > 1 then
                refuse $"The runs' column '{name}' has the name of a hyperparameter. Rename it."
        Array.map (coordinateOf model) all
