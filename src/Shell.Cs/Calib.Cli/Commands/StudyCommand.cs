using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class StudyCommand
{
    private static readonly Argument<string> Name = Argument(
        "STUDY",
        "lam2019, harari2018, or a table of your own experiments: machines, design, model, repeats."
    );
    private static readonly Option<string> Repeats = Value(
        "--repeats",
        "N",
        "The repeats of every experiment, in place of the study's own."
    );

    private static readonly Argument<int> Task = new("TASK");

    public static Verb Create() =>
        new(
            "study",
            "Repeat a published study, or run one of your own.",
            "calib study lam2019 --out out/lam2019",
            Run,
            Name,
            Repeats,
            Common.Out,
            Common.NoReport,
            SlurmFlags.Slurm,
            SlurmFlags.Sbatch
        );

    /// <summary>What each task of a job array calls.</summary>
    public static Verb CreateTask() =>
        new("study-task", "Make one fit of a study.", "calib study-task FOLDER 0", RunTask, Common.Saved, Task, Repeats)
        {
            Hidden = true,
        };

    private static void RunTask(Invocation call) =>
        call.Run(work =>
        {
            FleetStudy.RunTask(
                call.Get(Common.Saved),
                new StudyOptions { Repeats = call.Integer(Repeats), Seed = call.Seed },
                call.Get(Task),
                work
            );
            return 0;
        });

    private static void Run(Invocation call)
    {
        var (name, folder) = (call.Get(Name), call.Get(Common.Out)!);
        if (name is not ("lam2019" or "harari2018" or "-") && !File.Exists(name))
        {
            throw new CalibException(
                $"{Words.Quoted(name)} is neither a study nor a file. Name lam2019, harari2018, or a table of experiments."
            );
        }

        if (name == "harari2018")
        {
            call.Refuse("is not needed for harari2018, which takes seconds", SlurmFlags.Slurm);
        }

        var options = new StudyOptions
        {
            Plan = name is "lam2019" or "harari2018" ? null : call.Read(name),
            Repeats = call.Integer(Repeats),
            Seed = call.Seed,
            Report = !call.Get(Common.NoReport),
            Slurm = SlurmFlags.Of(call),
        };
        call.Say(
            call.Run(work =>
                name == "harari2018"
                    ? SampleSizeStudy.Run(folder, options, work).ToString()
                    : FleetStudy.Run(folder, options, work).ToString()
            )
        );
        call.Wrote(folder);
    }
}
