namespace Calib.Core

/// Turns the runs of a sampler into findings.
[<RequireQualifiedAccess>]
module internal Sampled =
    let private estimates (named: (string * Transform)[], run: Run) : Estimate[] =
        let all = Array.concat run.Records
        let weights = Array.create all.Length (1.0 / float all.Length)
        named
        |> Array.mapi (fun k (name, transform) ->
            Estimate(name, transform, Mixture.ofSample weights (Points.row all k), Some run.Convergence[k]))

    /// Independent runs stand side by side, cut to the shortest, and their log posteriors add.
    let private draws (runs: ((string * Transform)[] * Run)[]) : Draws =
        let count = runs |> Array.map (fun (_, run) -> run.Records[0].Length) |> Array.min
        let draw (chain: int) (index: int) =
            let values =
                runs
                |> Array.collect (fun (named, run) ->
                    named |> Array.mapi (fun k (_, transform) -> transform.Value run.Records[chain].[index].[k]))
            Array.append values [| runs |> Array.sumBy (fun (_, run) -> Array.last run.Records[chain].[index]) |]
        Draws(
            Array.append (runs |> Array.collect (fst >> Array.map fst)) [| "log_posterior" |],
            Array.init (snd runs[0]).Records.Length (fun chain -> Array.init count (draw chain))
        )

    /// An acceptance rate as a setting.
    let acceptance (name: string, rate: float) : string * string =
        "acceptance." + name, show (System.Math.Round(rate, 3))

    /// Each run's records hold the named coordinates first and the log posterior last.
    let findings (runs: ((string * Transform)[] * Run)[]) : Findings =
        let failures =
            runs
            |> Array.choose (fun (_, run) ->
                match run.Outcome with
                | Error message -> Some(warn WarningKind.Convergence message)
                | Ok _ -> None)
        let first = snd runs[0]
        let rates = Array.append first.Acceptance [| "gibbs", Statistics.mean first.Sweeps |]
        { Findings.Blank with
            Estimates = Array.collect estimates runs
            Warnings = Array.append failures (Array.choose (snd >> Run.divergenceWarning) runs) |> Array.truncate 3
            Notes =
                (match first.Outcome with
                 | Ok message when failures.Length = 0 -> [| message |]
                 | _ -> [||])
            Settings =
                Array.append
                    [| "chains", string first.Records.Length
                       "draws", string first.Records[0].Length
                       if first.Trajectories > 0 then
                           "divergences", string (runs |> Array.sumBy (fun (_, run) -> run.Divergences)) |]
                    (rates |> Array.filter (snd >> System.Double.IsFinite) |> Array.map acceptance)
            Draws = Some(draws runs) }
