namespace Calib.Core

/// The starts of local searches: fresh guesses, and changes to an earlier search's end.
[<RequireQualifiedAccess>]
module internal Restarts =
    /// The share of restarts that guess one term of a sum again.
    [<Literal>]
    let private ByTerm = 0.7

    /// The share of the rest that take faded parameters, since no local search brings those back.
    [<Literal>]
    let private ByFaded = 0.5

    /// A wave's frequency or a step's place has a narrow basin, so it is guessed this many times more often.
    [<Literal>]
    let private NarrowFactor = 8

    /// A push costs between these falls in log likelihood, evenly in the logarithm.
    let private falls: float * float = 3.0, 3000.0

    /// The halvings by which its length is found.
    [<Literal>]
    let private Bisections = 7

    /// The steps that the other parameters get to follow a push.
    [<Literal>]
    let private FollowingSteps = 15

    /// The searched parameters of each term of the outermost sum.
    let terms (landscape: Landscape) : int[][] =
        landscape.Simulator.Traits.Terms
        |> Array.map (Array.filter (fun k -> Array.contains k landscape.Searched))
        |> Array.filter (Array.isEmpty >> not)
        |> Array.distinct

    /// The best of some guesses at these parameters, with the others as in `from`, and what they cost.
    let screened
        (landscape: Landscape)
        (guess: int -> float)
        (count: int)
        (guessed: int[])
        (from: float[])
        : Spot * float =
        let roots = Landscape.firstRoots landscape
        let traits = landscape.Simulator.Traits
        let isNarrow (k: int) =
            Array.contains k traits.Steps
            || traits.Oscillations |> Array.exists (fun wave -> wave.Parameter = k)
        let tries =
            if guessed.Length = 0 then 1
            elif Array.exists isNarrow guessed then NarrowFactor * count
            else count
        let tried (_: int) =
            Landscape.solved landscape landscape.Linear roots (Vector.replace guessed (Array.map guess guessed) from)
        let each = Landscape.cost landscape (if landscape.Linear.Length > 0 then from.Length else 0)
        Seq.init tries tried |> Seq.maxBy (fun spot -> spot.LogLikelihood), float tries * each

    /// Pushes some parameters towards a guess until that costs a set fall, and holds them there while the others
    /// follow. It crosses the passes of a narrow valley, and wakes a faded parameter, where the best of several
    /// guesses would be the one that changes nothing.
    let private pushed
        (landscape: Landscape)
        (generator: Generator)
        (guess: int -> float)
        (held: int[])
        (from: Spot)
        : Spot * float =
        let others = { landscape with Searched = Array.except held landscape.Searched }
        let targets = Array.map guess held
        let fall = fst falls * (snd falls / fst falls) ** generator.Uniform()
        let at (share: float) =
            let between (k: int) (target: float) =
                let value = from.Parameters[k]
                if value * target > 0.0 then
                    value * (target / value) ** share
                else
                    value + share * (target - value)
            Landscape.solved
                landscape
                landscape.Linear
                from.Weights.Roots
                (Vector.replace held (Array.map2 between held targets) from.Parameters)
        let rec furthest (reached: Spot) (share: float) (step: float) (left: int) =
            if left = 0 || share = 1.0 then
                reached
            else
                let further = at (share + step)
                if further.LogLikelihood > from.LogLikelihood - fall then
                    furthest further (share + step) (0.5 * step) (left - 1)
                else
                    furthest reached share (0.5 * step) (left - 1)
        let start = furthest from 0.0 1.0 Bisections
        let summit =
            LocalSearch.climb others { LocalSearch.usual others start.Parameters with MostSteps = FollowingSteps } start
        summit.Spot, summit.Expense + float Bisections * Landscape.cost landscape 0

    /// A start that differs from an end in one term of a sum, or in some faded parameters, or in any few.
    let near
        (landscape: Landscape)
        (generator: Generator)
        (guess: int -> float)
        (count: int)
        (parent: Summit)
        : Spot * float =
        let sums = terms landscape
        let some (most: int) (among: int[]) =
            Indices.pick (Array.take (1 + generator.Below most) (generator.Permutation among.Length)) among
        if sums.Length > 1 && generator.Uniform() < ByTerm then
            screened landscape guess count sums[generator.Below sums.Length] parent.Spot.Parameters
        else
            let among =
                if parent.Faded.Length > 0 && generator.Uniform() < ByFaded then
                    parent.Faded
                else
                    landscape.Searched
            if generator.Uniform() < 0.5 then
                pushed
                    landscape
                    generator
                    guess
                    (some (min 2 among.Length) among)
                    (Landscape.at landscape parent.Spot.Parameters)
            else
                screened
                    landscape
                    guess
                    count
                    (some (min among.Length ((landscape.Searched.Length + 1) / 2)) among)
                    parent.Spot.Parameters
