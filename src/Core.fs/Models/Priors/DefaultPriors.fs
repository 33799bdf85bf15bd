namespace Calib.Core

/// How far from its typical value a positive quantity is thought to lie, as the sd of its logarithm.
[<RequireQualifiedAccess>]
module internal Vagueness =
    /// The data give its size: a factor of 7 either way holds 95%.
    [<Literal>]
    let Slight = 1.0

    /// The data only bound it: a factor of 19.
    [<Literal>]
    let Moderate = 1.5

    /// The data say little of it beforehand: a factor of 50.
    [<Literal>]
    let Great = 2.0

/// The one scheme of default priors. A model gives each hyperparameter a typical value from its data's own scale, so a
/// change of units changes nothing else.
[<RequireQualifiedAccess>]
module internal DefaultPriors =
    /// A positive quantity whose median is the typical value.
    let about (vagueness: float) (typical: float) : Prior = Prior.logNormal (log typical) vagueness

    /// An sd that shrinks towards zero, where its part of the model vanishes, as in Simpson et al. (2017). It is half
    /// normal, since thousands of rows can outweigh an exponential tail.
    let shrinking (scale: float) : Prior = orRefuse (Prior.parse $"halfnormal({showExactly scale})")

    /// The degrees of freedom of heavy-tailed noise, as in Juarez and Steel (2010).
    let freedom: Prior = Prior.gamma 2.0 10.0

    /// The prior of a hyperparameter that its model has no further opinion of.
    let forRole (role: Role) (vagueness: float) (typical: float) : Prior =
        match role with
        | Role.Sd
        | Role.RelativeSd
        | Role.Length _
        | Role.Spread _ -> about vagueness typical
        | Role.Freedom -> freedom
        | Role.Power -> Prior.uniform 1.0 2.0
        | Role.InputPower _ -> Prior.betaShift 5.0 2.0
        | Role.Mean -> Prior.normal 0.0 (vagueness * typical)
        | Role.Correlation _ -> Prior.uniform -1.0 1.0
