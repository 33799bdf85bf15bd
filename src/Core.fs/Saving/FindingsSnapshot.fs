namespace Calib.Core

/// An estimate, as a mixture of normals over the coordinate that `Transform` names.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal EstimateSnapshot =
    {
        Name: string
        /// identity, log, above, below or logit.
        Transform: string
        /// One for above and below, and two for logit.
        Bounds: float[]
        Weights: float[]
        Means: float[]
        Sds: float[]
        /// After MCMC, the bulk and tail effective sizes and R-hat.
        Convergence: float[]
    }

/// What every kind of saved model has. The draws of MCMC are not saved with it.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal FindingsSnapshot =
    { Estimates: EstimateSnapshot[]
      LogEvidence: float
      Warnings: Warning[]
      Notes: string[]
      Settings: (string * string)[] }

[<RequireQualifiedAccess>]
module internal FindingsSnapshots =
    let private ofEstimate (estimate: Estimate) : EstimateSnapshot =
        let transform, bounds =
            match estimate.Transform with
            | Transform.Identity -> "identity", [||]
            | Transform.Log -> "log", [||]
            | Transform.Above bound -> "above", [| bound |]
            | Transform.Below bound -> "below", [| bound |]
            | Transform.Logit(lower, upper) -> "logit", [| lower; upper |]
        { Name = estimate.Name
          Transform = transform
          Bounds = bounds
          Weights = estimate.Marginal.Weights
          Means = estimate.Marginal.Means
          Sds = estimate.Marginal.Sds
          Convergence =
            match estimate.Convergence with
            | Some found -> [| found.BulkEss; found.TailEss; found.Rhat |]
            | None -> [||] }

    let private toEstimate (saved: EstimateSnapshot) : Estimate =
        let transform =
            match saved.Transform, saved.Bounds with
            | "identity", _ -> Transform.Identity
            | "log", _ -> Transform.Log
            | "above", [| bound |] -> Transform.Above bound
            | "below", [| bound |] -> Transform.Below bound
            | "logit", [| lower; upper |] -> Transform.Logit(lower, upper)
            | _ -> invalidArg (nameof saved) "An estimate has an unknown transform."
        let convergence: Convergence option =
            match saved.Convergence with
            | [| bulk; tail; rhat |] -> Some { BulkEss = bulk; TailEss = tail; Rhat = rhat }
            | _ -> None
        Estimate(saved.Name, transform, { Weights = saved.Weights; Means = saved.Means; Sds = saved.Sds }, convergence)

    let take (posterior: Posterior) : FindingsSnapshot =
        let found = posterior.Findings
        { Estimates = Array.map ofEstimate found.Estimates
          LogEvidence = found.LogEvidence
          Warnings = found.Warnings
          Notes = found.Notes
          Settings = found.Settings }

    /// The posterior that predicts by `fitted`.
    let around (saved: FindingsSnapshot) (fitted: IFitted) : Posterior =
        Posterior(
            fitted,
            { Estimates = Array.map toEstimate saved.Estimates
              LogEvidence = saved.LogEvidence
              Warnings = saved.Warnings
              Notes = saved.Notes
              Settings = saved.Settings
              Draws = None }
        )

    /// The same predictions, with other findings.
    let replace (saved: FindingsSnapshot) (posterior: Posterior) : Posterior = around saved posterior.Fitted
