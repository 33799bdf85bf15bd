using System.CommandLine;

namespace Calib.Cli;

internal static partial class Tool
{
    static partial void AddEmulationCommands(Command root)
    {
        root.Add(EmulateCommand.Create());
    }
}
