using System.CommandLine;

namespace Calib.Cli;

internal static partial class Tool
{
    static partial void AddMapCommands(Command root)
    {
        root.Add(VariogramCommand.Create());
        root.Add(MapCommand.Create());
        root.Add(NextCommand.Create());
    }
}
