using Spectre.Console;

namespace Calib.Cli;

/// <summary>Shows progress on a terminal, once work has gone on long enough to need it.</summary>
internal sealed class ProgressBar : IProgress<WorkProgress>
{
    private volatile Tuple<string, double> _latest = Tuple.Create("working", 0.0);

    public static T Show<T>(TextWriter writer, Func<IProgress<WorkProgress>, T> job)
    {
        var bar = new ProgressBar();
        var work = Task.Factory.StartNew(() => job(bar), TaskCreationOptions.LongRunning);
        if (Task.WaitAny([work], 700) < 0)
        {
            bar.Draw(writer, work);
        }

        return work.GetAwaiter().GetResult();
    }

    public void Report(WorkProgress value) => _latest = Tuple.Create(value.Stage, value.Share);

    private void Draw(TextWriter writer, Task work) =>
        AnsiConsole
            .Create(
                new AnsiConsoleSettings { Out = new AnsiConsoleOutput(writer), Interactive = InteractionSupport.Yes }
            )
            .Progress()
            .AutoClear(true)
            .Columns(
                new TaskDescriptionColumn(),
                new ProgressBarColumn(),
                new PercentageColumn(),
                new ElapsedTimeColumn()
            )
            .Start(context =>
            {
                var line = context.AddTask("working", maxValue: 1);
                do
                {
                    (line.Description, line.Value) = (Markup.Escape(_latest.Item1), Math.Min(0.999, _latest.Item2));
                } while (Task.WaitAny([work], 100) < 0);
            });
}
