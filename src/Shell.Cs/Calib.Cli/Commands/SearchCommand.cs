namespace Calib.Cli;

internal static class SearchCommand
{
    public static Verb Create() =>
        new(
            "search",
            "List the best fits of a simulator alone, from no starting values.",
            "calib search examples/fatigue.csv --response length --simulator \"(1 - a*b*cycles)^(-1/b)\"",
            Run,
            ModelFlags.All
        )
        {
            Groups = ModelFlags.Groups,
        };

    private static void Run(Invocation call)
    {
        ModelFlags.CheckSimulator(call);
        call.Refuse("cannot be searched, since it has no formula", ModelFlags.Runs);
        var simulator = ModelFlags.SimulatorOf(call);
        var options = ModelFlags.FleetOf(call);
        var found = call.Run(work => Calibration.Search(call.Read(call.Get(Common.Data)), simulator, options, work));
        call.Print(found.Table);
        call.Tell(found.Warnings, found.Notes);
    }
}
