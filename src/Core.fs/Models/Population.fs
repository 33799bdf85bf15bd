namespace Calib.Core

open MathNet.Numerics

/// How machines' parameters differ.
[<NoEquality; NoComparison>]
type Population = internal { Varying: string[]; Correlated: bool }

/// One value of a population's hyperparameters.
[<NoEquality; NoComparison>]
type internal PopulationParameters =
    {
        /// The factor U of the covariance U' U between machines, in the parameters' unbounded coordinates.
        Root: Matrix
        /// What the correlations' joint prior adds to their separate ones. Minus infinity where they are impossible.
        LogPrior: float
    }

    member this.Size: int = this.Root.Rows

/// Makes `Population` values.
[<RequireQualifiedAccess>]
module Population =
    /// These parameters differ between machines, independently of each other.
    let independent (parameters: string seq) : Population =
        { Varying = Array.distinct (Array.ofSeq parameters); Correlated = false }

    /// These parameters differ between machines, with a correlation for each pair, named like `a.b.correlation`.
    let correlated (parameters: string seq) : Population = { independent parameters with Correlated = true }

    /// The logarithm of the mean of det R, taken as 0 where R is no correlation matrix, over entries that are uniform
    /// from -1 to 1 (Lewandowski, Kurowicka and Joe 2009).
    let private logMeanDeterminant (size: int) : float =
        let level (k: int) =
            let shape = 2.0 + 0.5 * float (size - 1 - k)
            float (size - k) * ((2.0 * shape - 2.0) * log 2.0 + SpecialFunctions.BetaLn(shape, shape))
        List.sumBy level [ 1 .. size - 1 ]

    /// Unless one has a prior of the user's, correlations have the joint prior det R, which vanishes smoothly where they
    /// become impossible. `units` has, for each parameter,
    /// how much it changes for a unit of its coordinate.
    let internal declare
        (population: Population)
        (hasPrior: string -> bool)
        (units: float[])
        : Declaration<PopulationParameters> =
        let names = population.Varying
        let size = names.Length
        let pairs =
            [| if population.Correlated then
                   for a in 0 .. size - 1 do
                       for b in a + 1 .. size - 1 -> a, b |]
        let normaliser = if pairs.Length = 0 then 0.0 else logMeanDeterminant size
        let spread (a: int) (name: string) = Declaration.scalar Owner.Population (Role.Spread a) (name + ".spread")
        let nameOf (a: int, b: int) = names[a] + "." + names[b] + ".correlation"
        let correlation (pair: int * int) = Declaration.scalar Owner.Population (Role.Correlation pair) (nameOf pair)
        let isStated = Array.exists (nameOf >> hasPrior) pairs
        let combine (spreads: float[]) (correlations: float[]) =
            let root = Matrix.init size size (fun a b -> if a = b then 1.0 else 0.0)
            pairs |> Array.iteri (fun k (a, b) -> root[a, b] <- correlations[k])
            let possible = pairs.Length = 0 || Cholesky.factor root
            let logPrior =
                if not possible then -infinity
                elif isStated then 0.0
                else Cholesky.logDeterminant root size - normaliser
            // A spread of 0 would leave no coordinates to work in.
            { Root = Matrix.init size size (fun a b -> root[a, b] * max 1e-150 (spreads[b] / units[b]))
              LogPrior = logPrior }
        if size = 0 then
            Declaration.constant (combine [||] [||])
        else
            Declaration.map2
                combine
                (Declaration.all (Array.mapi spread names))
                (Declaration.all (Array.map correlation pairs))
