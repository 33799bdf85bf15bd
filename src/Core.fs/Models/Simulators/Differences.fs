namespace Calib.Core

open System

/// Derivatives of a simulator that gives values alone.
[<RequireQualifiedAccess>]
module internal Differences =
    /// The relative step for values that are exact to rounding: the cube root of a float's precision.
    [<Literal>]
    let ExactStep = 6e-6

    /// The relative step for values that a solver gives to about nine figures.
    [<Literal>]
    let SolvedStep = 1e-4

    /// A change in the values below this share of them, times the relative step, is mostly their own error.
    [<Literal>]
    let private LeastFelt = 1e-4

    let private largestFinite (values: float[]) : float =
        values
        |> Array.fold (fun most value -> if Double.IsFinite value then max most (abs value) else most) 0.0

    /// Central, or one-sided at the edge of the domain. A step that the values barely feel is lengthened: the parameter
    /// is near zero on its own scale.
    let private slopes (relative: float) (valuesAt: float[] -> float[]) (theta: float[]) (here: float[]) (k: int) =
        let rec withStep (step: float) : float[] =
            let above = valuesAt (Array.updateAt k (theta[k] + step) theta)
            let below = valuesAt (Array.updateAt k (theta[k] - step) theta)
            let isFelt = largestFinite (Vector.minus above below) >= LeastFelt * relative * largestFinite here
            if
                not isFelt
                && step < 2.0 * relative * max 1.0 (abs theta[k])
                && Vector.allFinite above
                && Vector.allFinite below
            then
                withStep (max 1e-30 (100.0 * step))
            else
                Array.init here.Length (fun i ->
                    if not (Double.IsFinite above[i]) then (here[i] - below[i]) / step
                    elif not (Double.IsFinite below[i]) then (above[i] - here[i]) / step
                    else (above[i] - below[i]) / (2.0 * step))
        withStep (relative * (if theta[k] = 0.0 then 1.0 else abs theta[k]))

    /// Fills a job's output, given its rows' values as a function of the parameters.
    let fill (relative: float) (valuesAt: float[] -> float[]) (job: Evaluation) : unit =
        let here = valuesAt (Array.copy job.Parameters)
        for column in 0 .. job.Output.Columns - 1 do
            job.Cancellation.ThrowIfCancellationRequested()
            let values = if column = 0 then here else slopes relative valuesAt job.Parameters here (column - 1)
            for i in 0 .. job.Count - 1 do
                job.Output[job.First + i, column] <- values[i]
