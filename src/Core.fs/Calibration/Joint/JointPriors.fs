namespace Calib.Core

open System

/// The joint model's quantities and their priors. Each answers to Calib's name, in the user's units, and to the
/// vignette's, in scaled units, and is reported under the one that its prior was given in.
[<RequireQualifiedAccess>]
module internal JointPriors =
    /// A place in the model that a quantity fills.
    [<NoEquality; NoComparison>]
    type private Slot =
        {
            /// Calib's name, its units, and the slot's place in the report.
            ColumnScaling: ColumnScaling
            /// Other names for it alone, and for its class.
            Aliases: string list * string list
            /// The vignette's names for it alone, and for its class.
            Vignette: string list * string list
            IsPositive: bool
            /// The default prior, and the preset's. Both are on the scaled value.
            Weak: Prior
            Preset: Prior
            /// A scaled value to search from.
            Typical: float
        }

    /// A name that a slot answers to. A name for it alone comes before one for its class.
    type private Spelling = { Alias: string; IsClass: bool; IsVignette: bool }

    let private plain: ColumnScaling = { Name = ""; Origin = 0.0; Unit = 1.0; IsLog = false; Rank = 0 }

    let private spellings (slot: Slot) : Spelling list =
        let each (isClass: bool) (isVignette: bool) =
            List.map (fun alias -> { Alias = alias; IsClass = isClass; IsVignette = isVignette })
        each false false (slot.ColumnScaling.Name :: fst slot.Aliases)
        @ each false true (fst slot.Vignette)
        @ each true false (snd slot.Aliases)
        @ each true true (snd slot.Vignette)

    /// The parameters; the scales and powers of the simulator's process, then of the discrepancy's; the three sds;
    /// the mean; and the runs' sd. A slot that the model lacks has no names, and a fixed value.
    let private slots (model: JointModel) (layout: JointLayout) : Slot[] =
        let shifted =
            layout.Parameters
            |> Array.map (fun ruler -> { ruler with Rank = ruler.Rank + layout.Inputs.Length })
        let columns, taken = Array.append layout.Inputs shifted, JointLayout.names layout.Parameters
        let slot
            (ruler: ColumnScaling)
            (aliases: string list * string list)
            (own: string list, all: string list)
            (weak: Prior, preset: Prior)
            (typical: float)
            =
            let free = List.filter (fun name -> not (Array.contains name taken))
            { ColumnScaling = ruler
              Aliases = aliases
              Vignette = free own, free all
              IsPositive = true
              Weak = weak
              Preset = preset
              Typical = typical }
        let absent (value: float) = slot plain ([], []) ([], []) (Prior.fixedAt value, Prior.fixedAt value) value
        let numbered (name: string) (ruler: ColumnScaling) =
            [ name + string (ruler.Rank + 1); name + "." + ruler.Name ], [ name ]
        let isPowered, power =
            match model.Kernel.Shape with
            | KernelShape.PowerExponential power -> true, power
            | _ -> false, 2.0
        let perInput
            (order: int)
            (name: string)
            (vignette: string)
            (rulers: ColumnScaling[])
            (unit: ColumnScaling -> float)
            priors
            (typical: float)
            =
            rulers
            |> Array.map (fun ruler ->
                let full = name + "." + ruler.Name
                slot
                    { plain with
                        Name = (if rulers.Length = 1 then name else full)
                        Unit = unit ruler
                        Rank = 100 * order + ruler.Rank }
                    (if rulers.Length = 1 then [ full ], [] else [], [ name ])
                    (if isPowered then numbered vignette ruler else [], [])
                    priors
                    typical)
        let ofProcess (order: int) (name: string) (letter: string) (rulers: ColumnScaling[]) (length: float) =
            let smooth = Prior.betaShift 5.0 2.0
            Array.append
                (perInput
                    order
                    (name + ".length")
                    ("theta" + letter)
                    rulers
                    (fun ruler -> ruler.Unit)
                    (Prior.logNormal (log length) 1.0, Prior.gamma 1.5 0.5)
                    length)
                (if Double.IsNaN power then
                     perInput
                         (order + 1)
                         (name + ".power")
                         ("alpha" + letter)
                         rulers
                         (fun _ -> 1.0)
                         (smooth, smooth)
                         1.8
                 else
                     rulers |> Array.map (fun _ -> absent power))
        let sd (order: int) (name: string) (vignette: string list) (median: float, logSd: float) (preset: Prior) =
            let ruler = { plain with Name = name + ".sd"; Unit = layout.Output.Unit; Rank = 100 * order }
            slot ruler ([ name + ".variance" ], []) (vignette, []) (Prior.logNormal (log median) logSd, preset) median
        let real (slot: Slot) = { slot with IsPositive = false }
        Array.concat
            [ layout.Parameters
              |> Array.map (fun ruler ->
                  real (slot ruler ([], []) (numbered "kappa" ruler) (Prior.uniform 0.0 1.0, Prior.beta 1.1 1.1) 0.5))
              ofProcess 1 "field" "S" columns 1.0
              ofProcess 3 "own" "B" layout.Places 0.5
              [| sd 5 "field" [ "sigma2S" ] (1.0, 1.0) (Prior.inverseGamma 100.0 0.1)
                 (if layout.Places.Length = 0 then
                      absent 0.0
                  else
                      sd 6 "own" [ "sigma2B" ] (0.3, 1.25) (Prior.inverseGamma 1.0 1.0))
                 sd 7 "noise" [ "sigma2E" ] (0.1, 2.0) (Prior.inverseGamma 10.0 1.0)
                 real (
                     slot
                         { layout.Output with Name = "field.mean"; Rank = 800 }
                         ([], [])
                         ([ "muB" ], [])
                         (Prior.normal 0.0 2.0, Prior.uniform -1.0 1.0)
                         0.0
                 )
                 sd 9 "runs" [] (0.003, 2.0) (Prior.fixedAt 0.0) |] ]

    /// The entry for a slot, from among priors or starting values.
    let private given (entries: (string * 'T)[]) (allowed: Spelling list) : (Spelling * 'T) option =
        match
            allowed
            |> List.choose (fun spelling ->
                Priors.tryFind entries spelling.Alias |> Option.map (fun entry -> spelling, entry))
        with
        | (first, _) :: (second, _) :: _ when first.IsClass = second.IsClass ->
            refuse (first.Alias + " and " + second.Alias + " are the same quantity, and both are given. Keep one.")
        | found -> List.tryHead found

    let private started (model: JointModel) (slot: Slot) (quantity: Quantity) : Quantity =
        let name = quantity.Unknown.Name
        match given model.Starts (spellings slot) with
        | None -> quantity
        | Some(spelling, _) when not (Unknown.isFree quantity.Unknown) ->
            if spelling.IsClass then
                quantity
            else
                refuse (name + " is fixed, so it takes no starting value. Keep one of the two.")
        | Some(spelling, _) when slot.IsPositive && spelling.IsVignette <> quantity.AsInVignette ->
            refuse (
                "Give the starting value for "
                + spelling.Alias
                + " under the name that it has in this model, "
                + name
                + "."
            )
        | Some(spelling, value) ->
            let stated = if spelling.Alias.EndsWith ".variance" then sqrt value else value
            let z =
                Quantity.coordinate quantity (if spelling.IsVignette then stated else slot.ColumnScaling.Exactly stated)
            if not (Double.IsFinite z && Quantity.logPrior quantity z > -infinity) then
                refuse (
                    "The starting value of "
                    + name
                    + " must be inside its prior's bounds, which for a parameter are by default the runs' range."
                )
            { quantity with Start = Some z }

    let private quantityOf (model: JointModel) (slot: Slot) : Quantity =
        let isParameter, names = slot.ColumnScaling.Rank < 100 && not slot.IsPositive, fst slot.Vignette
        let preset =
            model.Fbc
            && (isParameter || not names.IsEmpty || not (Unknown.isFree (Unknown.real "" slot.Preset)))
        let prior, isScaled, isVignette, squared =
            match given model.Priors (spellings slot) with
            | Some(spelling, prior) ->
                prior, spelling.IsVignette, spelling.IsVignette, slot.IsPositive && spelling.Alias.EndsWith ".variance"
            | None -> (if preset then slot.Preset else slot.Weak), true, preset && not names.IsEmpty, false
        let ruler =
            if isVignette && not isParameter then
                { slot.ColumnScaling with Name = names.Head; Origin = 0.0; Unit = 1.0 }
            else
                slot.ColumnScaling
        let isPower = slot.ColumnScaling.Rank / 100 = 2 || slot.ColumnScaling.Rank / 100 = 4
        if isPower && (Prior.cdf prior 2.0 < 1.0 || Prior.cdf prior 0.0 > 0.0) then
            refuse (
                ruler.Name
                + " is a power, which lies above 0 and at most at 2, but its prior is "
                + string prior
                + ". Use one such as betashift(5, 2)."
            )
        { Unknown =
            if slot.IsPositive then
                Unknown.positive ruler.Name squared prior
            else
                Unknown.real ruler.Name prior
          ColumnScaling = ruler
          PriorIsScaled = isScaled
          AsInVignette = isVignette
          Centre = 0.0
          Width = 1.0
          Knee = if ruler.Name = "runs.sd" && isScaled && slot.IsPositive then Some(log 0.05) else None
          Start = None }
        |> Quantity.centred slot.Typical
        |> started model slot

    /// Every quantity, fixed or free, in the order that `JointTarget` reads them.
    let quantities (model: JointModel) (layout: JointLayout) : Quantity[] =
        let all = slots model layout
        let named =
            all
            |> Array.filter (fun slot -> slot.ColumnScaling.Name <> "")
            |> Array.sortBy (fun slot -> slot.ColumnScaling.Rank)
        let known = named |> Seq.collect spellings |> Seq.map (fun spelling -> spelling.Alias) |> Array.ofSeq
        for name in Array.append (Array.map fst model.Priors) (Array.map fst model.Starts) do
            if not (Array.contains name known) then
                refuse (
                    "A prior, fixed value or start is given for '"
                    + name
                    + "', which this model does not have. It has: "
                    + listed (
                        named
                        |> Array.map (fun slot ->
                            (quantityOf { model with Priors = [||]; Starts = [||] } slot).ColumnScaling.Name)
                    )
                    + "."
                )
        for name, count in named |> Array.countBy (fun slot -> slot.ColumnScaling.Name) do
            if count > 1 then
                refuse ("The runs' column '" + name + "' has the name of a hyperparameter. Rename it.")
        Array.map (quantityOf model) all
