namespace Calib.Core

open System

/// Calibrates one machine from a table of simulator runs, with every parameter sampled jointly.
[<RequireQualifiedAccess>]
module Joint =
    /// This share of the simulator's variance keeps a smooth kernel's matrix clear of rounding.
    [<Literal>]
    let private Jitter = 1e-10

    let private check (target: JointTarget) (sampling: Sampling) : unit =
        let layout, typical = target.Layout, target.State(target.Values(Array.zeroCreate target.Free.Length))
        if layout.Runs.Freedom > 0.0 && typical.RunVariance = 0.0 then
            refuse
                "Runs at the same inputs differ, which a simulator with no noise cannot do. Give runs.sd a prior, or leave out [[preset]]."
        if layout.Sites.Within > 0.0 && typical.NoiseVariance <= JointPriors.LeastNoiseVariance then
            refuse "Measurements at the same inputs differ, so the noise cannot be fixed at 0. Leave it free."
        let points = float (JointLayout.size layout)
        if points > float JointLayout.MostPoints || points * points * float layout.Runs.Points.Length > 4e7 then
            refuse (
                "The runs and the distinct field inputs number "
                + show points
                + ". Joint sampling takes at most "
                + string JointLayout.MostPoints
                + ", and fewer with more than ten columns. Use [[method inla]], which emulates the runs first."
            )
        if float sampling.Chains * float (defaultArg sampling.Draws 0) * float target.Free.Length > 5e7 then
            refuse "The draws would hold more than 50 million numbers. Ask for fewer with [[draws]], and use [[thin]]."

    /// The preset's model has no nugget, and gets none where its matrix is well clear of singular.
    let private needsJitter (target: JointTarget) (distances: JointDistances) (mode: Mode) : bool =
        let likelihood, state = JointLikelihood distances, target.State(target.Values mode.Point)
        likelihood.At state |> ignore
        not target.Model.Fbc
        || Array.min (Matrix.diagonal likelihood.Runs.Root) ** 2.0 < 1e-7 * state.SimulatorVariance

    /// Draws for prediction, spread evenly over the first parameter's posterior, and the best draw.
    let private nodes (target: JointTarget) (run: Run) : float[][] * float[] =
        let all, size = Array.concat run.Records, target.Free.Length
        let values (record: float[]) = target.Values(Vector.replace target.Reported record (Array.zeroCreate size))
        let count =
            if size = 0 then
                1
            else
                min all.Length (int (Math.Clamp(4e9 / JointLayout.cost target.Layout, 200.0, 1000.0)))
        let leading = max 0 (Array.IndexOf(target.Reported, 0))
        let sorted = all |> Array.sortBy (fun record -> record[leading])
        Array.init count (fun k -> values sorted[int ((float k + 0.5) * float all.Length / float count)]),
        values (Array.maxBy Array.last all)

    let private findings (target: JointTarget) (run: Run) : Findings =
        let quantities = Indices.pick target.Reported target.Free
        let transforms, coordinates = Array.unzip (Array.map JointCoordinate.reported quantities)
        let names = quantities |> Array.map (fun quantity -> quantity.Scaling.Name)
        let reported (record: float[]) =
            record |> Array.mapi (fun k z -> if k < names.Length then coordinates[k] z else z)
        let found =
            Sampled.findings
                [| Array.zip names transforms, { run with Records = Array.map (Array.map reported) run.Records } |]
        let model, layout = target.Model, target.Layout
        { found with
            Settings =
                [| "model", (if layout.Places.Length = 0 then "none" else "joint")
                   if layout.Places.Length > 0 then
                       "inputs", listed (JointLayout.names layout.Places)
                   "kernel", string model.Kernel + (if model.Kernel.Separable then " (separable)" else "")
                   if model.Fbc then
                       "preset", "fbc"
                   "method", "mcmc"
                   "sampler", (if model.Sampling.Gibbs then "gibbs" else "auto")
                   "seed", string model.Seed
                   "thin", string model.Sampling.Thin
                   yield! found.Settings
                   if model.Sampling.Gibbs then
                       yield! Array.map Sampled.acceptance (Array.zip names (Indices.pick target.Reported run.Sweeps)) |] }

    let private logged (layout: JointLayout) : string[] =
        JointLayout.names (layout.Parameters |> Array.filter (fun ruler -> ruler.IsLog))

    let private warnings (posterior: JointPosterior) (estimates: Estimate[]) : Warning list =
        let data, layout = posterior.Data, posterior.Target.Layout
        let outputs, predicted = posterior.LeftOut()
        [ yield! Option.toList (RunsChecks.unreached "the response" data.Output data.Response)
          yield! RunsChecks.outside data.Runs data.Field
          for estimate in Array.take posterior.Target.FreeParameters estimates do
              yield! Option.toList (RunsChecks.atEdge (Columns.find data.Runs estimate.Name) estimate)
          yield!
              RunsChecks.logarithmic (
                  data.Runs |> Array.filter (fun (name, _) -> not (Array.contains name (logged layout)))
              )
          if layout.Runs.Freedom = 0.0 then
              yield!
                  Option.toList (
                      RunsChecks.coarse (
                          Statistics.rms (Vector.minus outputs (Array.map Mixture.mean predicted)) / layout.Output.Unit
                      )
                  )
          if layout.Sites.Freedom > 0.0 && layout.Sites.Within = 0.0 then
              "Measurements at the same inputs are identical, which makes the noise look like 0. If the rows are copies, remove them."
              |> warn WarningKind.Data
          if data.Response.Length < layout.Parameters.Length + 3 then
              "With so few measurements ("
              + string data.Response.Length
              + "), the result rests on the priors more than on the data."
              |> warn WarningKind.FewData ]

    let private notes (posterior: JointPosterior) : string list =
        let data, layout, model = posterior.Data, posterior.Target.Layout, posterior.Target.Model
        let constant = data.Runs |> Array.filter (fun (_, values) -> Statistics.span values = 0.0) |> Array.map fst
        let repeats = data.Output.Length - int (Array.sum layout.Runs.Counts)
        [ if constant.Length > 0 then
              "The simulator leaves out " + listed constant + ", which is the same in every run."
          for name in logged layout do
              "The runs are spread over the logarithm of "
              + name
              + ", so its default prior and its length are on that scale."
          if repeats > 0 then
              "Runs that repeat another exactly count once (" + string repeats + " of them)."
          if layout.Places.Length = 0 && model.Inputs <> Some [||] then
              "No input varies, so the model has no discrepancy. Name its inputs with [[inputs]] to give it one."
          if model.Fbc && posterior.Jitter > 0.0 then
              "The runs are so smooth that their matrix is nearly singular, so 1e-10 of sigma2S is added to its diagonal." ]

    let private run (execution: Execution) (model: JointModel) (data: JointData) : Posterior =
        let layout, seed = JointLayout.create model data, Seed.create model.Seed
        let target = JointTarget(model, layout)
        check target model.Sampling
        execution.Report "finding starting values" 0.0
        let guarded = JointDistances.create Jitter layout
        let modes = JointSearch.modes execution (Seed.split 0 seed) target guarded
        let distances = if needsJitter target guarded modes[0] then guarded else { guarded with Jitter = 0.0 }
        let cost = JointLayout.cost layout
        let hints =
            { Hints.Standard with
                Starts =
                    target.Free
                    |> Array.indexed
                    |> Array.choose (fun (k, quantity) -> quantity.Start |> Option.map (fun z -> k, z))
                Modes = modes |> Array.map (fun mode -> mode.Point)
                // A move of the parameters alone keeps the factor of the runs.
                Leading = if target.FreeParameters < target.Free.Length then target.FreeParameters else 0
                LeastWork = min 12000.0 (1.5e10 / cost)
                MostDraws = 1000 * int (Math.Clamp(3e7 / cost, 2.0, 20.0)) }
        let chains =
            Sampler.run
                (Execution.within 0.05 0.95 execution)
                (Seed.split 1 seed)
                model.Sampling
                hints
                (Indices.pick target.Reported target.Free |> Array.map (fun quantity -> quantity.Scaling.Name))
                (Proposal.ofModes modes)
                (fun () -> JointWalker(target, distances).Chain)
        let kept, best = nodes target chains
        let posterior, found = JointPosterior(target, data, distances.Jitter, kept, best), findings target chains
        Posterior(
            posterior,
            { found with
                Warnings = Array.append found.Warnings (Array.ofList (warnings posterior found.Estimates))
                Notes = Array.append (Array.ofList (notes posterior)) found.Notes }
        )

    /// The posterior of a model given the data, or the reason why they cannot be fitted.
    let fit (execution: Execution) (model: JointModel) (data: JointData) : Result<Posterior, string> =
        attempt (fun () -> run execution model data)

    /// The number of distinct runs and field inputs. The cost of a fit grows as its cube.
    let size (model: JointModel) (data: JointData) : Result<int, string> =
        attempt (fun () -> JointLayout.size (JointLayout.create model data))

    /// The power-exponential correlation exp(-sum of theta_k |d_k|^alpha_k) of each row of `left` with each row of
    /// `right`. `theta` and `alpha` have one entry for each column, or one for all.
    let correlation (theta: float[]) (alpha: float[]) (left: float[][]) (right: float[][]) : float[][] =
        let rows = Array.append left right
        let width = if rows.Length = 0 then max theta.Length alpha.Length else rows[0].Length
        let each (name: string) (values: float[]) =
            if values.Length = 1 then Array.create width values[0]
            elif values.Length = width then values
            else invalidArg name "Give one value for each column, or one for all."
        if rows |> Array.exists (fun row -> row.Length <> width || not (Vector.allFinite row)) then
            invalidArg (nameof right) "Every row needs the same number of finite values."
        if
            not (
                Array.forall (fun scale -> scale >= 0.0 && scale < infinity) theta
                && Array.forall (fun power -> power >= 0.1 && power <= 2.0) alpha
            )
        then
            invalidArg (nameof alpha) "Each theta must be 0 or more, and each alpha from 0.1 to 2."
        let powers = each (nameof alpha) alpha
        let lengths = Array.map2 JointKernel.lengthOfTheta (each (nameof theta) theta) powers
        let result = Matrix.init left.Length right.Length (fun _ _ -> if width = 0 then 1.0 else 0.0)
        let byInput (points: float[][]) = Array.init width (Points.row points)
        let kernel = { Kernel = JointModel.standard.Kernel; Lengths = lengths; Powers = powers }
        JointKernel.addBetween kernel 1.0 LogGaps.none (byInput left) (byInput right) result
        Array.init left.Length (fun i -> result.Row(i).ToArray())

    /// A sample's mode: the mean of the values in the fullest of some equal bins. By default the bins are as wide
    /// as Freedman and Diaconis (1981) advise.
    let mode (bins: int option) (values: float[]) : float =
        if values.Length = 0 || not (Vector.allFinite values) || Option.exists (fun count -> count < 1) bins then
            invalidArg (nameof values) "Give at least one value, all finite, and at least one bin."
        let sorted, span = Array.sort values, Statistics.span values
        let advised =
            2.0 * (Statistics.quantile sorted 0.75 - Statistics.quantile sorted 0.25)
            / Math.Cbrt(float values.Length)
        let count = bins |> Option.map float |> Option.defaultValue (ceil (span / advised))
        sorted
        |> Array.groupBy (fun value ->
            if count < infinity && span > 0.0 then
                min (count - 1.0) (floor (count * (value - sorted[0]) / span))
            else
                value)
        |> Array.maxBy (fun (_, members) -> members.Length)
        |> snd
        |> Statistics.mean
