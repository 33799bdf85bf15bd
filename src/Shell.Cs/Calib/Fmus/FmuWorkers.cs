using System.Collections.Concurrent;
using System.Security.Cryptography;

namespace Calib;

/// <summary>The worker processes of one FMU and its unpacked folder. Any thread may ask it for simulations.</summary>
internal sealed class FmuWorkers(FmuArchive archive, FmuOptions options) : IDisposable
{
    /// <summary>The FMU's own files, inside the folder.</summary>
    public const string Unpacked = "fmu";

    /// <summary>A socket's path may have about 100 bytes.</summary>
    private const int LongestTemporaryPath = 60;

    /// <summary>The numbers of recent results that are kept, since searches often come back to a point.</summary>
    private const int RememberedNumbers = 1 << 20;

    /// <summary>
    /// A simulation has hung once it takes this many times as long, for each step, as any that finished.
    /// </summary>
    private const int HangFactor = 50;

    /// <summary>With so many failures, or hangs, and no success, the FMU is given up.</summary>
    private const int HopelessFailures = 40;
    private const int HopelessHangs = 3;

    private static readonly TimeSpan LeastLimit = TimeSpan.FromSeconds(2);
    private static readonly TimeSpan FirstLimit = TimeSpan.FromSeconds(30);

    private readonly Lock _gate = new();
    private readonly SemaphoreSlim _places = new(options.Workers);
    private readonly ConcurrentStack<FmuWorker> _idle = new();
    private readonly HashSet<FmuWorker> _alive = [];
    private readonly Dictionary<Guid, double[]> _remembered = [];
    private readonly int[] _outcomes = new int[Enum.GetValues<FmuOutcome>().Length];
    private string? _folder;
    private int _started;
    private long _numbers;
    private double _slowestStep;
    private double _slowestLoad;
    private bool _isDisposed;

    /// <summary>Why the last simulation that failed did.</summary>
    public string LastReason { get; private set; } = "";

    /// <summary>The time spent in simulations, over all workers.</summary>
    public double Seconds { get; private set; }

    public int Simulations => _outcomes.Sum();

    public static void Remove(string folder)
    {
        try
        {
            Directory.Delete(folder, true);
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            // Another worker of a dead owner is removing it too.
        }
    }

    public int Count(FmuOutcome outcome) => _outcomes[(int)outcome];

    /// <summary>
    /// Each request's outputs at each of its times, with NaN from where it failed. Idle workers share them.
    /// </summary>
    public double[][] Simulate(FmuRequest[] requests, CancellationToken cancellation)
    {
        var messages = Array.ConvertAll(requests, request => request.ToBytes());
        var keys = Array.ConvertAll(messages, message => new Guid(SHA256.HashData(message).AsSpan(0, 16)));
        var results = Array.ConvertAll(keys, Recall);
        var waiting = new Queue<int>(Enumerable.Range(0, requests.Length).Where(k => results[k] is null));
        var running = new Queue<(int Request, FmuWorker Worker)>();
        try
        {
            while (waiting.Count + running.Count > 0)
            {
                cancellation.ThrowIfCancellationRequested();
                // Only a caller that holds no worker waits for one, so no two wait for each other.
                while (waiting.Count > 0 && _places.Wait(running.Count == 0 ? Timeout.Infinite : 0, cancellation))
                {
                    var (next, taken) = (waiting.Dequeue(), Take());
                    running.Enqueue((next, taken));
                    taken.Send(messages[next], cancellation);
                }

                var (k, worker) = running.Peek();
                var wasWarm = worker.IsWarm;
                var reply = worker.Receive(LimitFor(requests[k], wasWarm), cancellation);
                Release(running.Dequeue().Worker, reply.IsLast);
                if (reply.Outcome == FmuOutcome.Spent)
                {
                    waiting.Enqueue(k);
                }
                else
                {
                    cancellation.ThrowIfCancellationRequested();
                    results[k] = Record(keys[k], requests[k], reply, wasWarm);
                }
            }
        }
        finally
        {
            running.ToList().ForEach(unfinished => Release(unfinished.Worker, true));
        }

        return results!;
    }

    public void Dispose()
    {
        lock (_gate)
        {
            _isDisposed = true;
            _alive.ToList().ForEach(End);
            if (_folder is not null)
            {
                Remove(_folder);
            }
        }
    }

    private double StepsOf(FmuRequest request) =>
        1
        + request.Times.Length
        + request.Histories.Sum(history => history.Times.Length)
        + ((request.Times[^1] - archive.Description.StartTime) / request.Step);

    private TimeSpan LimitFor(FmuRequest request, bool isWarm)
    {
        var seconds = HangFactor * Math.Max(_slowestStep * StepsOf(request), isWarm ? 0 : _slowestLoad);
        var usual = TimeSpan.FromSeconds(Math.Min(seconds, 1e6)) + (isWarm ? LeastLimit : 2 * LeastLimit);
        return options.Timeout ?? (Count(FmuOutcome.Done) == 0 ? FirstLimit : usual);
    }

    private double[]? Recall(Guid key)
    {
        lock (_gate)
        {
            return _remembered.GetValueOrDefault(key);
        }
    }

    private double[] Record(Guid key, FmuRequest request, FmuReply reply, bool wasWarm)
    {
        var values = new double[request.Times.Length * request.Outputs.Length];
        Array.Fill(values, double.NaN);
        reply.Values.CopyTo(values, 0);
        lock (_gate)
        {
            _outcomes[(int)reply.Outcome]++;
            Seconds += reply.Seconds;
            LastReason = reply.Outcome == FmuOutcome.Done ? LastReason : reply.Reason;
            if (reply.Outcome == FmuOutcome.Done && wasWarm)
            {
                _slowestStep = Math.Max(_slowestStep, reply.Seconds / StepsOf(request));
            }
            else if (reply.Outcome == FmuOutcome.Done)
            {
                _slowestLoad = Math.Max(_slowestLoad, reply.Seconds);
                _slowestStep = _slowestStep > 0 ? _slowestStep : reply.Seconds / StepsOf(request);
            }

            if ((_numbers += values.Length) > RememberedNumbers)
            {
                _remembered.Clear();
                _numbers = values.Length;
            }

            _remembered[key] = values;
        }

        var isHopeless = Simulations >= HopelessFailures || Count(FmuOutcome.Hung) >= HopelessHangs;
        return reply.Outcome == FmuOutcome.Unloadable
                ? throw new CalibException($"The library of {archive.Source} does not load: {reply.Reason}")
            : isHopeless && Count(FmuOutcome.Done) == 0
                ? throw new CalibException(
                    $"None of {Words.Count(Simulations, "simulation")} of {archive.Source} succeeded. In the last, "
                        + $"{reply.Reason}. Try it in the tool that made it, or give values that work with [[start]]."
                )
            : values;
    }

    /// <summary>A worker for a place that the caller holds. The first call unpacks the FMU.</summary>
    private FmuWorker Take()
    {
        try
        {
            lock (_gate)
            {
                if (_isDisposed)
                {
                    throw new CalibException($"{archive.Source} has been disposed of. Open it again.");
                }

                _folder ??= Unpack();
                return _idle.TryPop(out var worker) ? worker : Start();
            }
        }
        catch
        {
            _places.Release();
            throw;
        }
    }

    private FmuWorker Start()
    {
        var worker = new FmuWorker(options.Tool, _folder!, archive.Library(), ++_started);
        _alive.Add(worker);
        return worker;
    }

    private void Release(FmuWorker worker, bool ends)
    {
        if (ends)
        {
            End(worker);
        }
        else
        {
            _idle.Push(worker);
        }

        _places.Release();
    }

    private void End(FmuWorker worker)
    {
        lock (_gate)
        {
            if (_alive.Remove(worker))
            {
                worker.Dispose();
            }
        }
    }

    private string Unpack()
    {
        archive.Library();
        var folder =
            OperatingSystem.IsWindows() || Path.GetTempPath().Length <= LongestTemporaryPath
                ? Directory.CreateTempSubdirectory("calib-fmu-")
                : Directory.CreateDirectory(
                    $"/tmp/calib-fmu-{Guid.NewGuid():N}",
                    UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute
                );
        try
        {
            archive.Unpack(Path.Combine(folder.FullName, Unpacked));
            return folder.FullName;
        }
        catch
        {
            Remove(folder.FullName);
            throw;
        }
    }
}
