using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class StudyCommand
{
    private static readonly Argument<string> Name = Argument("STUDY", "lam2019, harari2018, or a table of your own experiments.");
    private static readonly Option<string> Repeats = Value("--repeats", "N", "The repeats of every experiment, in place of the study's own.");

    public static Verb Create() => new(
        "study", "Repeat a published study, or run one of your own.", "calib study lam2019 --out out/lam2019", Run, Name, Repeats, Common.Out, Common.NoReport);

    private static void Run(Invocation call)
    {
        var (name, folder) = (call.Get(Name), call.Get(Common.Out)!);
        if (name is not ("lam2019" or "harari2018" or "-") && !File.Exists(name))
        {
            throw new CalibException($"{Words.Quoted(name)} is neither a study nor a file. Name lam2019, harari2018, or a table of experiments.");
        }

        var options = new StudyOptions { Plan = name is "lam2019" or "harari2018" ? null : call.Read(name), Repeats = call.Integer(Repeats), Seed = call.Seed, Report = !call.Get(Common.NoReport) };
        call.Say(call.Run(work => name == "harari2018" ? SampleSizeStudy.Run(folder, options, work).ToString() : FleetStudy.Run(folder, options, work).ToString()));
        call.Wrote(folder);
    }
}
