namespace Calib.Core

open System

/// How one form of a model forecast held-out rows.
[<NoEquality; NoComparison>]
type internal Forecast =
    {
        /// For each machine, the summed CRPS of its rows, in sds of the response.
        Losses: float[]
        /// For each row, whether its 95% interval held it.
        Covered: bool[]
    }

/// Scores a form of a model by how it forecasts the ends of machines' series. Evidence rewards a discrepancy that follows
/// the data closely, even one that takes the simulator's place and then fails beyond them.
[<RequireQualifiedAccess>]
module internal ForecastCheck =
    /// A row counts as missed by at most this many sds of its response, as one does where the simulator is undefined.
    [<Literal>]
    let private WorstLoss = 2.0

    /// A form forecasts clearly worse if its loss is this much greater, and by this many standard errors over machines.
    /// Short of that, a mixture of the forms is safer than either.
    [<Literal>]
    let private Margin = 0.05

    [<Literal>]
    let private Errors = 3.0

    /// Fewer machines than this give no standard error, so there the loss must be this much greater.
    [<Literal>]
    let private LeastMachines = 4

    [<Literal>]
    let private WideMargin = 1.0

    /// Neighbouring rows miss together, so only a coverage this far under 95%, on this many rows, is no accident.
    [<Literal>]
    let private LeastCoverage = 0.75

    [<Literal>]
    let private LeastRows = 30

    /// The last third of each of a machine's series.
    let private ends (rows: Rows) (machine: int) : int[] =
        Rows.series rows machine
        |> Array.collect (fun series -> Array.skip (series.Length - series.Length / 3) series)

    /// Each machine's fold. They alternate in the order of where the series end, so that each fold leaves the common
    /// field some of the longest.
    let private folds (rows: Rows) : int[] =
        let last = Points.pick (Array.tail rows.Starts |> Array.map (fun next -> next - 1)) rows.DiscrepancyInputs
        let result = Array.zeroCreate rows.Machines
        Array.init rows.Machines id
        |> Array.sortWith (fun a b ->
            if Points.compareRows last a b <> 0 then Points.compareRows last a b else compare a b)
        |> Array.iteri (fun rank machine -> result[machine] <- rank % 2)
        result

    /// The losses of one fold's machines, with their ends held out.
    let private fold (point: float[]) (anchor: Anchor) (units: float[]) (number: int) : (int * float * bool)[] =
        let problem = anchor.Problem
        let rows = problem.Rows
        let held = folds rows |> Array.mapi (fun machine own -> if own = number then ends rows machine else [||])
        let rest = Rows.gather (held |> Array.mapi (fun machine own -> Array.except own (rows.Of machine))) rows
        match Array.concat held |> Array.filter (fun row -> (rows.CensoringOf row).IsExact) with
        | [||] -> [||]
        | scored ->
            use workspace = new Workspace(true)
            let trained =
                NestedLaplace.settle
                    0.05
                    point
                    { anchor with Problem = Knots.place problem.Knots (FleetProblem.over rest problem) }
            let solved =
                NodePrediction.solve
                    workspace
                    trained.Problem
                    { Weight = 1.0; Point = point; Latent = trained.Latent; Held = Held.Nothing }
            let machines = Array.map rows.MachineOf scored
            let found = NodePrediction.at solved Part.Response [||] (Probes.ofRows problem machines scored)
            let loss (t: int) (row: int) =
                let sd = sqrt (found.Variances[t] + found.Noise[t])
                if Double.IsFinite(found.Means[t] + sd) then
                    min
                        WorstLoss
                        (Mixture.crps (Mixture.normal found.Means[t] sd) problem.Measured[row]
                         / units[rows.ResponseOf row])
                else
                    WorstLoss
            let isCovered (t: int) (row: int) =
                abs (problem.Measured[row] - found.Means[t])
                <= Gauss.quantile 0.975 * sqrt (found.Variances[t] + found.Noise[t])
            Array.zip3 machines (Array.mapi loss scored) (Array.mapi isCovered scored)

    /// The hyperparameters stay at `point`, and the parameters and the fields are fitted anew.
    let run (point: float[]) (anchor: Anchor) : Forecast =
        let problem = anchor.Problem
        let units =
            Array.init problem.Model.Responses.Length (fun response ->
                Statistics.sd (Indices.pick (Rows.ofResponse response problem.Rows) problem.Measured) + 1e-100)
        let sums = Array.zeroCreate problem.Rows.Machines
        let scored = Array.collect (fold point anchor units) [| 0; 1 |]
        for machine, loss, _ in scored do
            sums[machine] <- sums[machine] + loss
        { Losses = sums; Covered = scored |> Array.map (fun (_, _, covered) -> covered) }

    /// A warning where the intervals missed far too many rows.
    let doubt (forecast: Forecast) : Warning option =
        let count = forecast.Covered.Length
        let share = float (Array.filter id forecast.Covered).Length / float count
        let text =
            $"When the ends of the series were held out, 95%% intervals held only {show (round (100.0 * share))}%% of them, so "
            + "forecasts are less sure than they look. Try [[kernel exponential]], or another simulator."
        if count >= LeastRows && share < LeastCoverage then
            Some(warn WarningKind.PoorFit text)
        else
            None

    /// By what share a form's loss exceeds another's, if it clearly does. Machines count by the logarithm of their own
    /// ratio, so that one wild forecast decides nothing.
    let clearExcess (best: float[]) (own: float[]) : float option =
        let share = Array.sum own / Array.sum best - 1.0
        let ratios = Array.map2 (fun a b -> log (a / b)) own best |> Array.filter Double.IsFinite
        let isSystematic =
            ratios.Length >= LeastMachines
            && Statistics.mean ratios > Errors * Statistics.sd ratios / sqrt (float ratios.Length)
        if share > WideMargin || (share > Margin && isSystematic) then Some share else None
