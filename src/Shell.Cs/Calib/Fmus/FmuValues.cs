using System.Runtime.InteropServices;

namespace Calib;

/// <summary>The standard's numeric types as bytes. Whole numbers are rounded, and anything but 0 is true.</summary>
internal static class FmuValues
{
    /// <summary>0 for a type that is not a number.</summary>
    public static int SizeOf(string type, int version) =>
        type switch
        {
            "Real" or "Float64" or "Int64" or "UInt64" => 8,
            "Integer" or "Float32" or "Int32" or "UInt32" => 4,
            "Int16" or "UInt16" => 2,
            "Int8" or "UInt8" => 1,
            "Boolean" => version == 2 ? 4 : 1,
            _ => 0,
        };

    public static void Write(string type, double value, Span<byte> target)
    {
        var bits = type switch
        {
            "Real" or "Float64" => BitConverter.DoubleToInt64Bits(value),
            "Float32" => BitConverter.SingleToInt32Bits((float)value),
            "Boolean" => value == 0 ? 0 : 1,
            _ => (long)Math.Round(value),
        };
        MemoryMarshal.AsBytes(new ReadOnlySpan<long>(in bits))[..target.Length].CopyTo(target);
    }

    public static double Read(string type, ReadOnlySpan<byte> bytes) =>
        type switch
        {
            "Real" or "Float64" => BitConverter.ToDouble(bytes),
            "Float32" => BitConverter.ToSingle(bytes),
            "Int64" => BitConverter.ToInt64(bytes),
            "UInt64" => BitConverter.ToUInt64(bytes),
            "Integer" or "Int32" => BitConverter.ToInt32(bytes),
            "UInt32" => BitConverter.ToUInt32(bytes),
            "Int16" => BitConverter.ToInt16(bytes),
            "UInt16" => BitConverter.ToUInt16(bytes),
            "Int8" => (sbyte)bytes[0],
            "UInt8" => bytes[0],
            _ => bytes.ContainsAnyExcept((byte)0) ? 1 : 0,
        };
}
