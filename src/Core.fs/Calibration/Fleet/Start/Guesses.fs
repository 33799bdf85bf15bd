namespace Calib.Core

open System

/// Random values of a simulator's parameters, from which searches start.
[<RequireQualifiedAccess>]
module internal Guesses =
    /// The share of guesses that are drawn from a parameter's prior. The rest serve a prior that is far too wide.
    [<Literal>]
    let private FromPrior = 0.7

    /// The share of the rest that are a place along an input, as a peak's or a knee's is.
    [<Literal>]
    let private Places = 0.2

    /// The sd of a guess's logarithm about a natural size.
    [<Literal>]
    let private Scatter = 1.2

    /// This share of the guesses scatter three times as far.
    [<Literal>]
    let private FarShare = 0.2

    /// The share that are the logarithm of a size, as r is in exp(r) * x.
    [<Literal>]
    let private Logarithms = 0.1

    /// Formulas are mostly written so that their parameters are positive.
    [<Literal>]
    let private Negatives = 0.25

    /// The intervals between a prior's quantiles, within which guesses are interpolated.
    [<Literal>]
    let private Quantiles = 16

    /// Guesses keep this far from the ends of a prior, in probability.
    [<Literal>]
    let private Edge = 0.005

    /// The median gap between an input's distinct values, below which no period can be told from a longer one.
    let spacing (input: float[]) : float =
        let gaps = Array.sort (Array.distinct input) |> Array.pairwise |> Array.map (fun (a, b) -> b - a)
        if gaps.Length = 0 then 1.0 else Statistics.quantile (Array.sort gaps) 0.5

    /// The parameter's value at which a wave turns by so many radians for each unit of its input.
    let ofRate (wave: Oscillation) (radians: float) : float = (radians / wave.Radians) ** (1.0 / wave.Power)

    /// A parameter's units are most often 1, an input's, the response's, or a ratio or power of those.
    let private naturalSizes (rows: Rows) : float[] =
        let output = Statistics.rms rows.Response
        let ofInput (x: float[]) =
            let spread = Statistics.sd x
            let size = Statistics.rms x
            [| spread
               0.2 * spread
               size
               1.0 / spread
               1.0 / size
               output / spread
               output / size
               1.0 / (size * size) |]
        Array.append
            [| 1.0; 1.0; 1.0; output; output; Statistics.sd rows.Response |]
            (Array.collect ofInput rows.Inputs)
        |> Array.filter (fun size -> size > 0.0 && size < infinity)

    let private fromPrior (unknown: Unknown) : Generator -> float =
        let table =
            Array.init (Quantiles + 1) (fun k ->
                Unknown.quantile unknown (Edge + (1.0 - 2.0 * Edge) * float k / float Quantiles))
        fun generator -> unknown.Transform.Value(Statistics.quantile table (generator.Uniform()))

    /// From half a turn over the data to two rows a turn: half of them evenly, and half evenly in the logarithm.
    let private fromWave (rows: Rows) (wave: Oscillation) : Generator -> float =
        let fastest = Math.PI / spacing rows.Inputs[wave.Input]
        let slowest = min fastest (Math.PI / Statistics.span rows.Inputs[wave.Input])
        fun generator ->
            let u = generator.Uniform()
            ofRate wave (if generator.Uniform() < 0.5 then fastest * u else slowest * (fastest / slowest) ** u)

    let private fromData (landscape: Landscape) (sizes: float[]) (k: int) : Generator -> float =
        let traits = landscape.Simulator.Traits
        let inputs = landscape.Rows.Inputs
        let waves =
            traits.Oscillations
            |> Array.filter (fun wave -> wave.Parameter = k)
            |> Array.map (fromWave landscape.Rows)
        let places =
            if inputs.Length = 0 then 0.0
            elif Array.contains k traits.Steps then 1.0 - Places
            else Places
        let own = traits.Hints[k].Nominal |> Option.orElse traits.Hints[k].Start |> Option.filter ((<>) 0.0)
        fun generator ->
            if waves.Length > 0 && generator.Uniform() > FarShare then
                waves[generator.Below waves.Length] generator
            elif generator.Uniform() < places then
                let input = inputs[generator.Below inputs.Length]
                let one = input[generator.Below input.Length]
                one
                + generator.Uniform()
                  * (input[generator.Below input.Length] - one)
                  * (if generator.Uniform() < 0.5 then 1.0 else 0.05)
            else
                let size =
                    if own.IsSome && generator.Uniform() < FromPrior then
                        own.Value
                    else
                        sizes[generator.Below sizes.Length]
                let scatter = if generator.Uniform() < FarShare then 3.0 * Scatter else Scatter
                let isNegative =
                    landscape.Upper[k] <= 0.0 || (landscape.Lower[k] < 0.0 && generator.Uniform() < Negatives)
                let value = abs size * exp (scatter * generator.Normal())
                if generator.Uniform() < Logarithms then log value
                elif isNegative then -value
                else value

    /// The plainest guess: each parameter's suggested start, its prior's median, or 1.
    let plain (landscape: Landscape) : float[] =
        landscape.Unknowns
        |> Array.mapi (fun k unknown ->
            let value =
                match unknown with
                | Some given when Unknown.isFree given -> given.Transform.Value(Unknown.quantile given 0.5)
                | _ -> defaultArg landscape.Simulator.Traits.Hints[k].Start 1.0
            Math.Clamp(value, landscape.Lower[k], landscape.Upper[k]))

    /// For each parameter, a way to guess it inside its range.
    let create (landscape: Landscape) : (Generator -> float)[] =
        let sizes = naturalSizes landscape.Rows
        Array.init landscape.Lower.Length (fun k ->
            let low = landscape.Lower[k]
            let high = landscape.Upper[k]
            let byData = fromData landscape sizes k
            let byPrior =
                landscape.Unknowns[k]
                |> Option.filter (fun _ -> Array.contains k landscape.Searched)
                |> Option.map fromPrior
            fun (generator: Generator) ->
                let value = if byPrior.IsSome && generator.Uniform() < FromPrior then nan else byData generator
                if low < value && value < high then value
                elif byPrior.IsSome then byPrior.Value generator
                elif Double.IsFinite(high - low) then low + (high - low) * generator.Uniform()
                elif Double.IsFinite low then low + abs value
                else high - abs value)
