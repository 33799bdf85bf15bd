namespace Calib.Core

/// What a warning is about. Later versions may add kinds. A saved model holds the name, and not the number.
type WarningKind =
    /// Of no known kind, as in a model saved by the first release.
    | Other = 0
    /// Markov chains have not converged, or have diverged.
    | Convergence = 1
    /// A numerical approximation is too coarse here.
    | Approximation = 2
    /// The best fit may not have been found, or has a rival.
    | Search = 3
    /// The data cannot tell some quantities apart.
    | Identifiability = 4
    /// There are too few rows, runs or samples.
    | FewData = 5
    /// The data disagree with a prior.
    | PriorConflict = 6
    /// The model describes or predicts the data poorly.
    | PoorFit = 7
    /// The result reaches beyond the data or the runs.
    | Extrapolation = 8
    /// The simulator has no value somewhere.
    | Undefined = 9
    /// Something in the data looks like a mistake, or is missing.
    | Data = 10
    /// A file could be read in more than one way, and one was taken.
    | Reading = 11
    /// Less was done than was asked for.
    | Incomplete = 12
    /// New readings are not what the fit predicted.
    | Surprise = 13

/// A reason to doubt a result.
[<Sealed>]
type Warning(kind: WarningKind, text: string) =
    let worded = Wording.forFSharp text

    /// What it is about.
    member _.Kind: WarningKind = kind

    /// The doubt and its remedy, in plain words.
    member _.Text: string = worded

    override _.ToString() : string = worded

    override _.Equals(other: obj) : bool =
        match other with
        | :? Warning as warning -> warning.Kind = kind && warning.Text = worded
        | _ -> false

    override _.GetHashCode() : int = hash (kind, worded)

[<AutoOpen>]
module internal Warnings =
    let warn (kind: WarningKind) (text: string) : Warning = Warning(kind, text)

    let textsOf (warnings: Warning seq) : string list = [ for warning in warnings -> warning.Text ]

    /// The same kind of warning in other words.
    let reworded (change: string -> string) (warning: Warning) : Warning = Warning(warning.Kind, change warning.Text)
