using System.ComponentModel;
using System.Diagnostics;
using System.Net.Sockets;

namespace Calib;

/// <summary>The owner's side of one worker process. What the FMU prints is kept apart from the messages.</summary>
internal sealed class FmuWorker : IDisposable
{
    /// <summary>How often a wait looks for an interrupt, a death or its deadline.</summary>
    private static readonly TimeSpan Glance = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan LongestStart = TimeSpan.FromMinutes(1);
    private const int PrintedKept = 200;

    private readonly Socket _listener = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly Process _process;
    private readonly byte[] _greeting;
    private readonly Thread[] _drains;
    private Socket? _socket;
    private volatile string _printed = "";
    private long _sent;

    /// <summary>Starts the process, and does not wait for it.</summary>
    public FmuWorker(IReadOnlyList<string> tool, string folder, string library, int number)
    {
        var path = Path.Combine(folder, $"{number}");
        _greeting = FmuWire.Framed(writer =>
        {
            writer.Write(folder);
            writer.Write(library);
        });
        _listener.Bind(new UnixDomainSocketEndPoint(path));
        _listener.Listen();
        var start = new ProcessStartInfo(tool[0], [.. tool.Skip(1), Fmu.WorkerCommand, path])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = Directory.CreateDirectory(path + ".work").FullName,
            // A killed process would leave the runtime's diagnostic pipes behind.
            Environment = { ["DOTNET_EnableDiagnostics"] = "0" },
        };
        try
        {
            _process = Process.Start(start)!;
        }
        catch (Win32Exception failure)
        {
            _listener.Dispose();
            throw new CalibException(
                $"An FMU runs in processes of the calib tool, and {Words.Quoted(tool[0])} does not start. "
                    + "Install the tool, or give its path in FmuOptions.Tool.",
                failure
            );
        }

        _drains = [Drain(_process.StandardOutput), Drain(_process.StandardError)];
    }

    /// <summary>Whether it has answered before, and so has loaded the FMU.</summary>
    public bool IsWarm { get; private set; }

    /// <summary>A worker that has died is found out by <see cref="Receive"/>.</summary>
    public void Send(byte[] request, CancellationToken cancellation)
    {
        try
        {
            (_socket ?? Accept(cancellation)).Send(request);
        }
        catch (SocketException)
        {
            // The reply will be missing.
        }

        _sent = Stopwatch.GetTimestamp();
    }

    public FmuReply Receive(TimeSpan limit, CancellationToken cancellation)
    {
        void Fill(byte[] buffer)
        {
            var filled = 0;
            while (filled < buffer.Length)
            {
                Await(_socket!, _sent, limit, cancellation);
                filled += _socket!.Receive(buffer.AsSpan(filled)) is > 0 and var count
                    ? count
                    : throw new EndOfStreamException();
            }
        }

        try
        {
            using var message = FmuWire.Next(Fill);
            IsWarm = true;
            return FmuReply.Read(message);
        }
        catch (TimeoutException)
        {
            return FmuReply.Lost(FmuOutcome.Hung, $"it gave no answer in {Words.Show(limit.TotalSeconds)} seconds");
        }
        catch (Exception failure) when (failure is EndOfStreamException or SocketException)
        {
            return FmuReply.Lost(FmuOutcome.Crashed, Death());
        }
    }

    public void Dispose()
    {
        _process.Kill(true);
        _process.WaitForExit();
        _socket?.Dispose();
        _listener.Dispose();
        _process.Dispose();
    }

    private string Death()
    {
        var code = _process.WaitForExit(10 * Glance) ? $" with code {_process.ExitCode}" : "";
        Array.ForEach(_drains, drain => drain.Join(Glance));
        var last = _printed.Trim().Split('\n')[^1];
        return $"its process ended{code}{(last.Length > 0 ? $", after printing {Words.Quoted(last)}" : "")}";
    }

    private Thread Drain(StreamReader printed)
    {
        var thread = new Thread(() =>
        {
            var buffer = new char[1 << 14];
            using (printed)
            {
                while (printed.Read(buffer) is > 0 and var count)
                {
                    _printed = new string(buffer.AsSpan(Math.Max(0, count - PrintedKept)..count));
                }
            }
        })
        {
            IsBackground = true,
        };
        thread.Start();
        return thread;
    }

    private void Await(Socket socket, long since, TimeSpan limit, CancellationToken cancellation)
    {
        while (!socket.Poll(Glance, SelectMode.SelectRead))
        {
            cancellation.ThrowIfCancellationRequested();
            if (_process.HasExited && !socket.Poll(0, SelectMode.SelectRead))
            {
                throw new EndOfStreamException();
            }

            if (Stopwatch.GetElapsedTime(since) > limit)
            {
                throw new TimeoutException();
            }
        }
    }

    private Socket Accept(CancellationToken cancellation)
    {
        try
        {
            Await(_listener, Stopwatch.GetTimestamp(), LongestStart, cancellation);
        }
        catch (Exception failure) when (failure is EndOfStreamException or TimeoutException)
        {
            cancellation.ThrowIfCancellationRequested();
            throw new CalibException(
                $"A worker for the FMU did not start: {Death()}. It must be this version of calib.",
                failure
            );
        }

        _socket = _listener.Accept();
        _socket.Send(_greeting);
        return _socket;
    }
}
