using Calib.Core;

namespace Calib;

/// <summary>The sections of the report of a calibration from runs with several outputs.</summary>
internal static class OutputsReport
{
    private const int MostPanels = 12;

    // A parameter is learnt if its posterior sd is under this share of its sd over the runs.
    private const double Learnt = 0.5;

    public static void Add(Report report, FleetFit fit, Execution execution)
    {
        AddFindings(report, fit);
        var (data, outputs) = (fit.Snapshot, fit.Emulators!.Outputs);
        var columns = data.Columns.ToDictionary(column => column.Item1, column => column.Item2);
        var which = Array.ConvertAll(columns["response"], place => (int)place);
        var rows = new Table(
            [.. fit.Inputs.Select(name => fit.Levels.Labelled(name, columns[name]))],
            "the measurements",
            null,
            []
        ).With("response", which.Select(place => fit.Responses[place]));
        rows = fit.Names.Machine is { } machine
            ? rows.With(machine, data.Machine.Select(place => data.Labels[place]))
            : rows;
        var predicted = fit.PredictRows(rows, new() { Observed = true }, execution).Distributions;
        double[] measured =
        [
            .. data.Response.Select((value, row) => outputs[which[row]].Centre + (outputs[which[row]].Unit * value)),
        ];
        double[] Bound(IEnumerable<int> some, double share) =>
            [.. some.Select(row => MixtureModule.quantile(predicted[row], share))];
        var input = fit
            .Inputs.Except(data.Simulator.Categories.Select(split => split.Item1))
            .LastOrDefault(name => !fit.Levels.Has(name));
        Plot Panel(IGrouping<int, int> own)
        {
            var name = fit.Responses[own.Key];
            double[] x = [.. own.Select((row, k) => input is null ? k + 1 : columns[input][row])];
            var aside = 0.015 * Math.Max(x.Max() - x.Min(), input is null ? 1 : 0);
            return new Plot(name, input ?? "measurement", name) { Small = true }
                .Intervals(x.Select(at => at + aside), Bound(own, 0.5), Bound(own, 0.025), Bound(own, 0.975), "fitted")
                .Points(x, own.Select(row => measured[row]), "measured");
        }

        var groups = Enumerable.Range(0, which.Length).GroupBy(row => which[row]).ToArray();
        double[] misfits =
        [
            .. measured.Select(
                (value, row) => (value - MixtureModule.mean(predicted[row])) / MixtureModule.sd(predicted[row])
            ),
        ];
        var reach = 1.1 * misfits.Where(double.IsFinite).Select(Math.Abs).Append(2).Max();
        report.Section(
            "Fit",
            "Each measurement beside its fitted value, with a 95% interval that includes the noise. The fit has seen them, so this flatters it a little."
        );
        report.Plots(
            "errors",
            new Plot("Misfit of each output", "", "(measured - fitted) / sd")
            {
                Wide = true,
                Categories = fit.Responses,
                YRange = (-reach, reach),
            }
                .Horizontal(-2)
                .Horizontal(2)
                .Points(which.Select(place => (double)place), misfits, null)
        );
        if (groups.Length < which.Length)
        {
            report.Plots("fit", groups.Take(MostPanels).Select(Panel));
        }

        report.Parameters(fit);
    }

    private static void AddFindings(Report report, FleetFit fit)
    {
        var shares = Inspection
            .runs(fit.Posterior)
            .Join(
                fit.Parameters,
                column => column.Item1,
                parameter => parameter.Name,
                (column, parameter) => (parameter.Name, Share: parameter.Sd / column.Item2.Sd())
            )
            .ToLookup(parameter => parameter.Share < Learnt, parameter => parameter.Name);
        if (shares[true].Any())
        {
            report.Finding(
                $"The measurements narrow {Words.Listed(shares[true])} to under half of the spread of the runs."
            );
        }

        if (shares[false].Any())
        {
            report.Finding($"They say less of {Words.Listed(shares[false])}, which rest largely on their priors.");
        }
    }
}
