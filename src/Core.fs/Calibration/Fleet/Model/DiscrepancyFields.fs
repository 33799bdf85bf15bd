namespace Calib.Core

/// What the machines of a fleet have in common, beyond the simulator.
[<RequireQualifiedAccess>]
type Discrepancy =
    /// A field common to all machines, and each machine's own: Model 2 of Lam (2019).
    | Shared
    /// Each machine's own field, with hyperparameters in common: Model 1 of Lam (2019).
    | Pooled
    /// Each machine is fitted alone, with its own parameters and hyperparameters.
    | Individual
    /// No discrepancy: the simulator and noise.
    | Absent

/// Whether the discrepancy grows with the simulator's output.
[<RequireQualifiedAccess>]
type Scale =
    /// Both, weighed by their forecasts and their evidence.
    | Auto
    /// The same size everywhere.
    | Additive
    /// In proportion to the simulator at a preliminary least-squares estimate.
    | Relative

/// The fields that stand for what a simulator misses, with their scale and kernel. Each response has its own.
[<NoEquality; NoComparison>]
type DiscrepancyFields =
    internal
        {
            Form: Discrepancy
            /// Whether the fit may drop the common field, since nobody asked for it.
            CommonIsOptional: bool
            /// The fit has dropped it: it is zero.
            CommonIsDropped: bool
            /// None for the simulator's inputs.
            Inputs: string[] option
            /// The inputs that are constant within each machine, along which an own field has no length.
            Steady: string[]
            /// None for `Auto`, or `Additive` under the preset.
            Scale: Scale option
            /// Several are weighed by their evidence.
            Kernels: Kernel[]
            Orthogonal: bool
            /// Empty unless the fields are finite elements on a given mesh.
            Knots: float[]
        }

    member internal this.HasOwn: bool = not this.Form.IsAbsent
    member internal this.HasCommon: bool = this.Form.IsShared && not this.CommonIsDropped

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal DiscrepancyFields =
    [<Literal>]
    let private MostKnots = 5000

    let standard: DiscrepancyFields =
        { Form = Discrepancy.Shared
          CommonIsOptional = true
          CommonIsDropped = false
          Inputs = None
          Steady = [||]
          Scale = None
          Kernels = [| Kernel.matern32 |]
          Orthogonal = false
          Knots = [||] }

    let none: DiscrepancyFields =
        { standard with Form = Discrepancy.Absent; CommonIsOptional = false; Inputs = Some [||] }

    /// One response's own field and common field. A dropped field keeps its names.
    let declare
        (inputs: string[])
        (kernel: Kernel)
        (fields: DiscrepancyFields)
        : Declaration<FieldParameters option * FieldParameters option> =
        let lengthless (own: FieldParameters) =
            { own with
                Lengths =
                    own.Lengths
                    |> Array.mapi (fun k length -> if Array.contains inputs[k] fields.Steady then infinity else length) }
        let own = FieldParameters.declare Owner.OwnField "own" inputs kernel
        Declaration.map2
            (fun own common -> own, (if fields.HasCommon then common else None))
            (Declaration.optional
                fields.HasOwn
                (if fields.Steady.Length = 0 then own else Declaration.map lengthless own))
            (Declaration.optional
                fields.Form.IsShared
                (FieldParameters.declare Owner.CommonField "common" inputs kernel))

    /// Whether a hyperparameter of the fields has no effect, so that its posterior is its prior.
    let isIdle (inputs: string[]) (fields: DiscrepancyFields) (hyperparameter: Hyperparameter) : bool =
        match hyperparameter.Owner, hyperparameter.Role with
        | Owner.CommonField, _ -> fields.CommonIsDropped
        | Owner.OwnField, Role.Length input -> Array.contains inputs[input] fields.Steady
        | _ -> false

    let private checkMesh (data: FleetData) (inputs: string[]) (fields: DiscrepancyFields) : unit =
        if
            inputs.Length <> 1
            || fields.Kernels |> Array.exists (fun kernel -> kernel.Shape <> Kernel.matern32.Shape)
        then
            refuse
                "[[knots]] needs a matern32 discrepancy over one input. Leave it out, and the mesh is chosen from the data."
        let x = Columns.find data.Columns inputs[0]
        if fields.Knots.Length > MostKnots || not (Vector.allFinite fields.Knots) then
            refuse $"[[knots]] takes at most {MostKnots} finite knots."
        if Array.min x < fields.Knots[0] || Array.max x > Array.last fields.Knots then
            refuse
                $"The knots must reach over the data, which span {show (Array.min x)} to {show (Array.max x)}. Widen [[knots]]."

    let private isSteady (data: FleetData) (input: string) : bool =
        let values = Columns.find data.Columns input
        let seen = Array.zeroCreate (max 1 data.Labels.Length)
        data.Machine |> Array.iteri (fun row machine -> seen[machine] <- values[row])
        Array.forall2 (fun machine value -> seen[machine] = value) data.Machine values

    /// Checks the fields against the data, and simplifies what those cannot inform, with a note for each change.
    let adapt (data: FleetData) (inputs: string[]) (fields: DiscrepancyFields) : DiscrepancyFields * string list =
        let moving, constant =
            inputs |> Array.partition (fun name -> Statistics.span (Columns.find data.Columns name) > 0.0)
        let isFleet = data.Labels.Length > 1
        if fields.Form.IsAbsent then
            none, []
        elif moving.Length = 0 && fields.Form.IsIndividual then
            refuse "[[model individual]] needs an input that varies. Name one with [[inputs]]."
        elif moving.Length = 0 then
            none,
            [ "No input varies, so the model has no discrepancy. Name its inputs with [[inputs]] to give it one." ]
        else
            if fields.Knots.Length > 0 then
                checkMesh data moving fields
            let steady = moving |> Array.filter (isSteady data)
            let adapted =
                { fields with
                    Form = if isFleet then fields.Form else Discrepancy.Pooled
                    Inputs = Some moving
                    Steady = if steady.Length < moving.Length then steady else [||] }
            adapted,
            [ if fields.Form.IsShared && not isFleet then
                  "With one machine there is one discrepancy, named own."
              if constant.Length > 0 then
                  $"The discrepancy leaves out {listed constant}, which is the same in every row."
              if adapted.Steady.Length > 0 then
                  $"No machine's {listed steady} changes, so its own discrepancy has no length along that. That length's row shows its prior." ]
