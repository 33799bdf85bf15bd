using System.CommandLine;

namespace Calib.Cli;

internal static partial class Tool
{
    static partial void AddRunCommands(Command root)
    {
        root.Add(RunCommand.Create());
        root.Add(RunCommand.CreateTask());
        root.Add(FlocCommand.Create());
    }
}
