namespace Calib.Core

/// How a measurement scatters about the true response.
[<RequireQualifiedAccess>]
type Observation =
    /// Normal, with one sd: `noise.sd`.
    | Constant
    /// Normal, with an sd that is the share `noise.relative` of the simulator's value.
    | Proportional
    /// The sum of constant and proportional noise.
    | Combined
    /// The logarithm is normal, with sd `noise.sd`. The discrepancy then multiplies the simulator.
    | LogNormal
    /// Student's t with scale `noise.sd` and `noise.df` degrees of freedom, which discounts wild rows.
    | Student

/// On which side of its recorded value a measurement lies.
[<RequireQualifiedAccess>]
type Censoring =
    /// It is the value.
    | Exact
    /// It is somewhere under the value, such as a limit of detection.
    | Below
    /// It is somewhere over the value.
    | Above

/// One value of the hyperparameters of one response's noise.
[<Struct; NoEquality; NoComparison>]
type internal NoiseParameters =
    {
        Sd: float
        Relative: float
        /// Infinite for normal noise.
        Freedom: float
    }

    /// The variance, or the squared scale of Student's t, where the simulator gives `level`. A row's own sd, unless it
    /// is NaN, stands in place of `Sd`.
    member inline this.Variance(known: float, level: float) : float =
        let constant = if System.Double.IsNaN known then this.Sd else known
        constant * constant + this.Relative * this.Relative * level * level

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Observation =
    let name (observation: Observation) : string =
        match observation with
        | Observation.Constant -> "constant"
        | Observation.Proportional -> "proportional"
        | Observation.Combined -> "combined"
        | Observation.LogNormal -> "lognormal"
        | Observation.Student -> "student"

    let growsWithLevel (observation: Observation) : bool =
        observation = Observation.Proportional || observation = Observation.Combined

    /// A value on the scale on which the noise and the discrepancy add.
    let inline working (observation: Observation) (value: float) : float =
        if observation.IsLogNormal then log value else value

    /// Where every row has its own sd, `known` is a typical one, and there is no `noise.sd` to infer.
    let declare (observation: Observation) (known: float option) : Declaration<NoiseParameters> =
        let inferred (wanted: bool) (role: Role) (name: string) (otherwise: float) =
            if wanted then
                Declaration.scalar Owner.Noise role name
            else
                Declaration.constant otherwise
        Declaration.map3
            (fun sd relative freedom -> { Sd = sd; Relative = relative; Freedom = freedom })
            (inferred (known.IsNone && not observation.IsProportional) Role.Sd "noise.sd" (defaultArg known 0.0))
            (inferred (growsWithLevel observation) Role.RelativeSd "noise.relative" 0.0)
            (inferred observation.IsStudent Role.Freedom "noise.df" infinity)
