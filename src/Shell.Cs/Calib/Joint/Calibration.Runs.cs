using Calib.Core;

namespace Calib;

public static partial class Calibration
{
    /// <summary>Calibrates one machine from runs of its simulator, with every parameter sampled jointly.</summary>
    /// <param name="data">The measurements. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="runs">The runs.</param>
    /// <param name="options">The response and the model.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The fitted model. Read its <see cref="FittedModel.Warnings"/> before its figures.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static JointFit Fit(Table data, SimulatorRuns runs, JointOptions options, Work? work = null)
    {
        var (model, joint, tables, wild, notes) = Prepare(data, runs, options);
        var ignored = runs.SharedCategories(data)
            .Select(name => new Warning(
                WarningKind.Data,
                $"{Words.Quoted(name)} is a category, which joint sampling leaves out. To use it, emulate the runs first with [[method inla]]."
            ));
        return new JointFit(
            Joint
                .fit(Work.ExecutionOf(work), model, joint)
                .OrThrow()
                .WithNotes(notes)
                .WithWarnings([.. wild, .. ignored])
                .WithWarningsOf(tables),
            new DataNames(options.Response, null)
        );
    }

    /// <summary>
    /// Calibrates one machine from runs: jointly where that is quick, and otherwise against an emulator of the runs,
    /// with a note that says so.
    /// </summary>
    /// <param name="data">The measurements.</param>
    /// <param name="runs">The runs.</param>
    /// <param name="joint">The model for up to 300 distinct runs and field inputs.</param>
    /// <param name="emulated">The model for more.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>A <see cref="JointFit"/> or a <see cref="FleetFit"/>.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FittedModel FitBySize(
        Table data,
        SimulatorRuns runs,
        JointOptions joint,
        FleetOptions emulated,
        Work? work = null
    )
    {
        if (runs.Time is not null || runs.SharedCategories(data).Length > 0)
        {
            return Fit(data, runs, emulated, work);
        }

        if (JointSize(data, runs, joint) <= Limits.JointPointsUnasked)
        {
            return Fit(data, runs, joint, work);
        }

        var fit = Fit(data, runs, emulated, work);
        var note =
            $"With over {Limits.JointPointsUnasked} distinct runs and field inputs, the runs were emulated first. To sample everything jointly, which is slow, use [[method mcmc]].";
        return new FleetFit(fit.Posterior.WithNotes([note]), fit.Names);
    }

    /// <summary>The number of distinct runs and field inputs, which sets the cost of joint sampling.</summary>
    internal static int JointSize(Table data, SimulatorRuns runs, JointOptions options)
    {
        var (model, joint, _, _, _) = Prepare(data, runs, options);
        return Joint.size(model, joint).OrThrow();
    }

    private static (
        JointModel Model,
        JointData Data,
        Table[] Tables,
        IEnumerable<Warning> Wild,
        string[] Notes
    ) Prepare(Table data, SimulatorRuns runs, JointOptions options)
    {
        if (runs.Time is not null)
        {
            throw new CalibException(
                "Runs that are series are emulated first, and not sampled jointly. Leave out [[preset]], or [[time]]."
            );
        }

        var matched = runs.Match(
            data,
            new DataNames(options.Response, null),
            [.. options.Priors.Keys, .. options.Fixed.Keys, .. options.Start.Keys]
        );
        var places = options
            .Inputs?.Select(name =>
                matched.Inputs.FirstOrDefault(input => data[input] == data[name]) ?? data[name].Name
            )
            .Distinct()
            .ToArray();
        if (places?.Any(name => data[name] == data[options.Response]) is true)
        {
            throw new CalibException(
                $"{Words.Quoted(options.Response)} is the response, so it cannot also be an input. Name another column."
            );
        }

        string[] inputs = [.. matched.Inputs.Union(places ?? [])];
        var rows = data.Complete([options.Response, .. inputs]);
        var joint = JointDataModule.create(
            rows.Named(inputs),
            rows.Numbers(options.Response),
            matched.Rows.Named([.. matched.Inputs, .. matched.Parameters]),
            matched.Rows.Numbers(matched.Output)
        );
        var wild = WildRows
            .InColumns(rows, [.. inputs, options.Response])
            .Concat(WildRows.InColumns(matched.Rows, [.. matched.Inputs, .. matched.Parameters, matched.Output]));
        return joint.IsOk
            ? (options.ToCore(places), joint.ResultValue, [rows, matched.Rows], wild, [.. rows.Notes, .. matched.Notes])
            : throw new CalibException(
                $"{runs.Table.Source}, column {Words.Quoted(matched.Output)}: {joint.ErrorValue}"
            );
    }
}
