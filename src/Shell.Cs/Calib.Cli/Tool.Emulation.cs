using System.CommandLine;

namespace Calib.Cli;

internal static partial class Tool
{
    static partial void AddEmulationCommands(Command root)
    {
        root.Add(PlanCommand.Create());
        root.Add(DesignCommand.Create());
        root.Add(EmulateCommand.Create());
        root.Add(SensitivityCommand.Create());
    }
}
