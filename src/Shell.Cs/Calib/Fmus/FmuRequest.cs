using System.Runtime.InteropServices;

namespace Calib;

/// <summary>A log of one of an FMU's inputs, on the FMU's own clock.</summary>
internal sealed record FmuHistory(string Name, double[] Times, double[] Values, bool IsLinear);

/// <summary>One simulation, as it is sent to a worker.</summary>
/// <param name="Names">The variables to set before it starts.</param>
/// <param name="Values">Their values.</param>
/// <param name="Histories">The inputs.</param>
/// <param name="Outputs">The variables to read.</param>
/// <param name="Times">When to read them. They rise, from the FMU's start time or later.</param>
/// <param name="Step">The communication step: the longest, or the only one that the FMU takes.</param>
internal sealed record FmuRequest(
    string[] Names,
    double[] Values,
    FmuHistory[] Histories,
    string[] Outputs,
    double[] Times,
    double Step
)
{
    public static FmuRequest Read(BinaryReader reader) =>
        new(
            reader.Many(reader.ReadString),
            reader.Numbers(),
            reader.Many(() =>
                new FmuHistory(reader.ReadString(), reader.Numbers(), reader.Numbers(), reader.ReadBoolean())
            ),
            reader.Many(reader.ReadString),
            reader.Numbers(),
            reader.ReadDouble()
        );

    public byte[] ToBytes() =>
        FmuWire.Framed(writer =>
        {
            writer.Put(Names, writer.Write);
            writer.Put(Values);
            writer.Put(Histories, history =>
            {
                writer.Write(history.Name);
                writer.Put(history.Times);
                writer.Put(history.Values);
                writer.Write(history.IsLinear);
            });
            writer.Put(Outputs, writer.Write);
            writer.Put(Times);
            writer.Write(Step);
        });
}

/// <summary>How a simulation ended.</summary>
internal enum FmuOutcome : byte
{
    Done,
    Failed,
    Crashed,
    Hung,

    /// <summary>The library does not load, so no simulation can succeed.</summary>
    Unloadable,

    /// <summary>This worker can make no further instance, and a fresh one should be asked.</summary>
    Spent,
}

/// <summary>What a simulation gave.</summary>
/// <param name="Outcome">How it ended.</param>
/// <param name="Values">Every output at each time that it reached.</param>
/// <param name="Reason">Why it failed.</param>
/// <param name="Seconds">The time spent in the simulation.</param>
/// <param name="IsLast">The worker must not be used again.</param>
internal sealed record FmuReply(FmuOutcome Outcome, double[] Values, string Reason, double Seconds, bool IsLast)
{
    public static FmuReply Lost(FmuOutcome outcome, string reason) => new(outcome, [], reason, 0, true);

    public static FmuReply Read(BinaryReader reader) =>
        new(
            (FmuOutcome)reader.ReadByte(),
            reader.Numbers(),
            reader.ReadString(),
            reader.ReadDouble(),
            reader.ReadBoolean()
        );

    public byte[] ToBytes() =>
        FmuWire.Framed(writer =>
        {
            writer.Write((byte)Outcome);
            writer.Put(Values);
            writer.Write(Reason);
            writer.Write(Seconds);
            writer.Write(IsLast);
        });
}

/// <summary>The messages between a worker and its owner. Each begins with its length.</summary>
internal static class FmuWire
{
    public static byte[] Framed(Action<BinaryWriter> write)
    {
        var stream = new MemoryStream();
        using var writer = new BinaryWriter(stream);
        writer.Write(0);
        write(writer);
        var bytes = stream.ToArray();
        BitConverter.TryWriteBytes(bytes, bytes.Length - sizeof(int));
        return bytes;
    }

    /// <summary>The next message, from a function that fills a buffer.</summary>
    public static BinaryReader Next(Action<byte[]> fill)
    {
        var length = new byte[sizeof(int)];
        fill(length);
        var body = new byte[BitConverter.ToInt32(length)];
        fill(body);
        return new BinaryReader(new MemoryStream(body));
    }

    public static void Put(this BinaryWriter writer, double[] numbers)
    {
        writer.Write(numbers.Length);
        writer.Write(MemoryMarshal.AsBytes(numbers.AsSpan()));
    }

    public static void Put<T>(this BinaryWriter writer, T[] items, Action<T> write)
    {
        writer.Write(items.Length);
        Array.ForEach(items, write);
    }

    public static double[] Numbers(this BinaryReader reader)
    {
        var numbers = new double[reader.ReadInt32()];
        reader.ReadExactly(MemoryMarshal.AsBytes(numbers.AsSpan()));
        return numbers;
    }

    public static T[] Many<T>(this BinaryReader reader, Func<T> read) =>
        [.. Enumerable.Range(0, reader.ReadInt32()).Select(_ => read())];
}
