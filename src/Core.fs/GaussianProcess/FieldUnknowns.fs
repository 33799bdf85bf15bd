namespace Calib.Core

/// The form of a field with a nugget, before its hyperparameters have values.
[<NoEquality; NoComparison>]
type internal FieldForm =
    {
        /// Perhaps with its power free.
        Kernel: Kernel
        /// Each length's name, and the columns that share it. The field does not depend on any other column.
        Groups: (string * int[])[]
        Columns: int
        Noisy: bool
    }

/// The hyperparameters of an emulator's or a map's field, each with its prior.
[<NoEquality; NoComparison>]
type internal FieldUnknowns =
    {
        Form: FieldForm
        Hyperparameters: Hyperparameter[]
        /// The field, from a value for each of those.
        Read: float[] -> Field
        /// One for each hyperparameter.
        Unknowns: Unknown[]
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FieldUnknowns =
    let sd: Hyperparameter = { Name = "field.sd"; Role = Role.Sd; Owner = Owner.Field; Response = 0 }
    let noise: Hyperparameter = { sd with Name = "noise.sd"; Owner = Owner.Noise }
    let power: Hyperparameter = { sd with Name = "field.power"; Role = Role.Power }

    let private handle (one: Hyperparameter) : Declaration<float> = Declaration.scalar one.Owner one.Role one.Name

    /// The sd comes first. Emulators list the noise last, and maps, with `noiseFirst`, second.
    let declare (noiseFirst: bool) (form: FieldForm) : Declaration<Field> =
        let byColumn (lengths: float[]) =
            let all = Array.create form.Columns infinity
            for (_, columns), length in Array.zip form.Groups lengths do
                for column in columns do
                    all[column] <- length
            all
        let lengths =
            form.Groups
            |> Array.mapi (fun k (name, _) -> Declaration.scalar Owner.Field (Role.Length k) name)
            |> Declaration.all
        let kernel =
            if Kernel.hasFreePower form.Kernel then
                handle power |> Declaration.map (fun value -> Kernel.withPower value form.Kernel)
            else
                Declaration.constant form.Kernel
        let shape = Declaration.map2 (fun lengths kernel -> byColumn lengths, kernel) lengths kernel
        let nugget = if form.Noisy then handle noise else Declaration.constant 0.0
        let field (size: float) (lengths: float[], kernel: Kernel) (nugget: float) =
            { Kernel = kernel; Sd = size; Lengths = lengths; Noise = nugget; Jitter = 0.0 }
        if noiseFirst then
            Declaration.map3 (fun size nugget shape -> field size shape nugget) (handle sd) nugget shape
        else
            Declaration.map3 field (handle sd) shape nugget

    /// Gives each hyperparameter the user's prior, or else `standard`'s.
    let resolve
        (noiseFirst: bool)
        (inputs: string[])
        (priors: (string * Prior)[])
        (standard: Hyperparameter -> Prior)
        (form: FieldForm)
        : FieldUnknowns =
        let declaration = declare noiseFirst form
        let unknownOf (one: Hyperparameter) =
            match Priors.tryPositive inputs priors one.Name with
            | None -> Unknown.positive one.Name false (if one = power then Prior.uniform 0.1 2.0 else standard one)
            | Some given when one = sd && Unknown.fixedValue given = Some 0.0 ->
                refuse "field.sd must be above 0. Give it a positive value, or leave it to be fitted."
            | Some given when one = power && snd (Prior.support given.Prior) > 2.0 ->
                refuse "field.power cannot pass 2. Give it a value or a prior that ends there, such as uniform(1, 2)."
            | Some given -> given
        { Form = form
          Hyperparameters = declaration.Hyperparameters
          Read = Declaration.read declaration
          Unknowns = Array.map unknownOf declaration.Hyperparameters }

    let all (unknowns: FieldUnknowns) : (Hyperparameter * Unknown)[] =
        Array.zip unknowns.Hyperparameters unknowns.Unknowns

    /// Those that are not fixed, each of which has a coordinate.
    let free (unknowns: FieldUnknowns) : (Hyperparameter * Unknown)[] =
        all unknowns |> Array.filter (snd >> Unknown.isFree)

    let find (wanted: Hyperparameter) (unknowns: FieldUnknowns) : Unknown =
        all unknowns |> Array.find (fun (one, _) -> one = wanted) |> snd

    let tryCoordinate (wanted: Hyperparameter) (unknowns: FieldUnknowns) : int option =
        free unknowns |> Array.tryFindIndex (fun (one, _) -> one = wanted)

    /// The axes that a hyperparameter sets.
    let axes (form: FieldForm) (one: Hyperparameter) : int[] =
        match one.Role with
        | Role.Length group -> Array.map Axis.length (snd form.Groups[group])
        | Role.Power -> [| Axis.length form.Columns |]
        | _ -> [| (if one = noise then Axis.Noise else Axis.Sd) |]

    /// The name of each axis, given that of each column's length.
    let axisNames (lengths: string[]) : string[] = Array.concat [ [| sd.Name; noise.Name |]; lengths; [| power.Name |] ]

    let valueIn (form: FieldForm) (field: Field) (one: Hyperparameter) : float =
        (Field.values field)[Array.head (axes form one)]

    /// The field at some coordinates.
    let fieldAt (unknowns: FieldUnknowns) (jitter: float) (point: float[]) : Field =
        { unknowns.Read(Priors.values unknowns.Unknowns point) with Jitter = jitter }

    /// An estimate for each hyperparameter, from the posterior of each coordinate.
    let estimates (marginal: int -> Mixture) (unknowns: FieldUnknowns) : Estimate[] =
        all unknowns
        |> Array.map (fun (one, unknown) ->
            match tryCoordinate one unknowns with
            | Some k -> Estimate(one.Name, unknown.Transform, marginal k, None)
            | None ->
                Estimate(one.Name, Transform.Identity, Mixture.normal (Unknown.fixedValue unknown).Value 0.0, None))
