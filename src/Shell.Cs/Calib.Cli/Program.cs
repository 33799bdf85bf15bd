using System.Runtime.InteropServices;
using System.Text;
using Calib.Cli;

Executable.SwitchToAvx512(args);

// The first interrupt lets the work stop cleanly. A second ends the process at once.
using var interrupted = new CancellationTokenSource();
void Interrupt(PosixSignalContext signal)
{
    signal.Cancel = !interrupted.IsCancellationRequested;
    interrupted.Cancel();
}

using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Interrupt);
using var onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Interrupt);
var output = new StreamWriter(Console.OpenStandardOutput(), new UTF8Encoding(false), 1 << 16);
return Tool.Run(
    args,
    new Terminal(
        Console.OpenStandardInput,
        output,
        Console.Error,
        !Console.IsOutputRedirected,
        !Console.IsErrorRedirected
    ),
    interrupted.Token
);
