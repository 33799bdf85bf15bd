using System.Diagnostics;
using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace Calib;

/// <summary>The worker's side: the only place where an FMU's code is loaded.</summary>
internal sealed class FmuServer
{
    private readonly FmuDescription _description;
    private readonly FmuInstance _instance;
    private bool _isUsed;

    private FmuServer(string unpacked, string library)
    {
        using var stream = File.OpenRead(Path.Combine(unpacked, FmuDescription.FileName));
        _description = new FmuDescription(stream, unpacked);
        _instance = new FmuInstance(_description, unpacked, NativeLibrary.Load(Path.Combine(unpacked, library)));
    }

    /// <summary>Answers requests until the owner ends it. The owner names the library in its first message.</summary>
    public static void Serve(string socketPath)
    {
        using var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        socket.Connect(new UnixDomainSocketEndPoint(socketPath));
        using var stream = new NetworkStream(socket);
        BinaryReader Next() => FmuWire.Next(buffer => stream.ReadExactly(buffer));
        using var greeting = Next();
        var (folder, library) = (greeting.ReadString(), greeting.ReadString());
        using var ignored = PosixSignalRegistration.Create(PosixSignal.SIGINT, signal => signal.Cancel = true);
        var watcher = new Thread(() => EndWithOwner(folder));
        watcher.Start();
        try
        {
            FmuServer? server = null;
            while (true)
            {
                using var message = Next();
                stream.Write(
                    Answer(ref server, Path.Combine(folder, FmuWorkers.Unpacked), library, FmuRequest.Read(message))
                        .ToBytes()
                );
            }
        }
        catch (IOException)
        {
            watcher.Join();
        }
    }

    private static FmuReply Answer(ref FmuServer? server, string unpacked, string library, FmuRequest request)
    {
        try
        {
            server ??= new FmuServer(unpacked, library);
            return server.Simulate(request);
        }
        catch (Exception failure) when (failure is DllNotFoundException or BadImageFormatException)
        {
            var cause = failure.Message.Split('\n', StringSplitOptions.RemoveEmptyEntries)[^1];
            return FmuReply.Lost(FmuOutcome.Unloadable, cause.Replace(unpacked + Path.DirectorySeparatorChar, ""));
        }
    }

    /// <summary>
    /// The standard input closes only if the owner has died, so the worker clears up for it, even in a hang.
    /// </summary>
    private static void EndWithOwner(string folder)
    {
        Console.OpenStandardInput().CopyTo(Stream.Null);
        FmuWorkers.Remove(folder);
        Process.GetCurrentProcess().Kill();
    }

    private FmuReply Simulate(FmuRequest request)
    {
        var simulation = new FmuSimulation(_description, _instance, request);
        var began = Stopwatch.GetTimestamp();
        FmuCallException? failure = null;
        try
        {
            Renew();
            simulation.Run();
        }
        catch (FmuCallException refusal)
        {
            failure = refusal;
        }

        if (failure is not null && _isUsed && !_instance.Exists)
        {
            return FmuReply.Lost(FmuOutcome.Spent, failure.Message);
        }

        _isUsed = true;
        var isLast = failure is { IsFatal: true };
        if (!isLast && !_description.AllowsOneInstance)
        {
            _instance.Free();
        }

        var outcome = failure is null ? FmuOutcome.Done : FmuOutcome.Failed;
        return new(
            outcome,
            [.. simulation.Values],
            failure?.Message ?? "",
            Stopwatch.GetElapsedTime(began).TotalSeconds,
            isLast
        );
    }

    /// <summary>
    /// Each simulation has a new instance, since resets are often faulty, unless a process may have only one.
    /// </summary>
    private void Renew()
    {
        if (_instance.Exists)
        {
            try
            {
                _instance.Call("Reset");
                return;
            }
            catch (FmuCallException refusal) when (!refusal.IsFatal)
            {
                _instance.Free();
            }
        }

        _instance.Instantiate();
    }
}
