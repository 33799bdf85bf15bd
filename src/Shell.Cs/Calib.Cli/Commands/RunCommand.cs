using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class RunCommand
{
    private const int FailuresShown = 5;
    private static readonly Argument<string> Design = Argument(
        "DESIGN",
        "A table with a row for each setting of the simulator's inputs."
    );

    // Its empty default lets --fmu stand in for it.
    private static readonly Option<string> Command = new("--command")
    {
        HelpName = "COMMAND",
        Description =
            "The program and its arguments, with {COLUMN}, {run}, {replicate} or {seed} filled in. No shell reads it. "
            + "--fmu takes its place.",
        Required = true,
        DefaultValueFactory = _ => "",
    };
    private static readonly Option<string> Out = Value(
        "--out",
        "DIR",
        "The folder for the runs. The same command resumes there.",
        true
    );
    private static readonly Option<string[]> File = Values(
        "--file",
        "FILE",
        "A file to copy into each run's folder, with its {COLUMN}s filled in. Repeat for more."
    );
    private static readonly Option<string> Collect = Value(
        "--collect",
        "COMMAND",
        "A second command that prints the run's result as CSV."
    );
    private static readonly Option<string> Replicates = Value(
        "--replicates",
        "N",
        "Runs of each row, each with its own seed. Default: 1."
    );
    private static readonly Option<string> Jobs = Value(
        "--jobs",
        "N",
        "The most runs at a time. Default: one a core, and no limit under Slurm."
    );
    private static readonly Option<string> Timeout = Value(
        "--timeout",
        "SECONDS",
        "How long each command of a run may take."
    );
    private static readonly Option<string> Retries = Value(
        "--retries",
        "N",
        "How many more times to try a run that fails. Default: 0."
    );
    private static readonly Argument<int> Task = new("TASK");

    public static Verb Create() =>
        new(
            "run",
            "Run a simulator for each row of a design, here or on a Slurm cluster.",
            "calib run design.csv --command \"lmp -in floc.in -var growth {growth} -var seed {seed}\" --file floc.in --collect \"calib floc floc.dump\" --out out/runs",
            Run,
            [
                Design,
                Command,
                Out,
                File,
                Collect,
                Replicates,
                Jobs,
                Timeout,
                Retries,
                SlurmFlags.Slurm,
                SlurmFlags.Sbatch,
                FmuFlags.File,
                .. FmuCommand.Settings,
            ]
        );

    /// <summary>What each task of a job array calls.</summary>
    public static Verb CreateTask() =>
        new("run-task", "Do one run of a planned folder.", "calib run-task out/runs 0", RunTask, Common.Saved, Task)
        {
            Hidden = true,
        };

    private static void RunTask(Invocation call) =>
        call.Run(work =>
        {
            Runner.RunTask(call.Get(Common.Saved), call.Get(Task), work.Cancellation);
            return 0;
        });

    private static int Run(Invocation call)
    {
        if (call.Has(Command) == call.Has(FmuFlags.File))
        {
            throw new CalibException("Say what to run in exactly one way: --command COMMAND or --fmu FILE.");
        }

        call.Refuse(
            call.Has(Command) ? "goes with --fmu" : "goes with --command",
            call.Has(Command) ? FmuCommand.Settings : [File, Collect]
        );
        var design = call.Read(call.Get(Design));
        var options = new RunOptions(call.Get(Command) ?? FmuCommand.CommandFor(call, design))
        {
            Files = call.Get(File) ?? [],
            Collect = call.Get(Collect),
            Replicates = call.Integer(Replicates) ?? 1,
            Jobs = call.Integer(Jobs),
            Timeout = call.Number(Timeout) is { } seconds ? TimeSpan.FromSeconds(Math.Clamp(seconds, 0, 1e9)) : null,
            Retries = call.Integer(Retries) ?? 0,
            Seed = call.Seed,
            Slurm = SlurmFlags.Of(call),
            Tool = Executable.Self,
        };
        var folder = call.Get(Out)!;
        var results = call.Run(work => Runner.Run(design, options, folder, work));
        var (failed, total) = (results.Failed, results.Finished + results.Failed.RowCount);
        call.Say(
            $"{Words.Count(results.Finished)} of {Words.Count(total, "run")} finished{(results.Reused > 0 ? $", {Words.Count(results.Reused)} of them earlier" : "")}. Wrote {Words.Count(results.Runs.RowCount, "row")} to {Path.Combine(folder, "runs.csv")}."
        );
        call.Tell(results.Warnings, results.Notes);
        if (failed.RowCount == 0)
        {
            return 0;
        }

        call.Terminal.Error.WriteLine(
            $"calib: {Words.Count(failed.RowCount, "run")} failed. {Path.Combine(folder, "failed.csv")} has each one's reason and log, and the same command tries them again."
        );
        for (var row = 0; row < Math.Min(FailuresShown, failed.RowCount); row++)
        {
            call.Terminal.Error.WriteLine(
                $"  run {Words.Quoted(failed.Text("run")[row])}, replicate {failed.Text("replicate")[row]}: {failed.Text("reason")[row]}"
            );
        }

        return 1;
    }
}
