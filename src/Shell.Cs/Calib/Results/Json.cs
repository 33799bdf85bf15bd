using System.Buffers;
using System.Buffers.Text;
using System.Globalization;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>Reads and writes the values of model.json. A number that is not finite is written as text.</summary>
internal static class Json
{
    /// <summary>A list this long is packed: its little-endian bytes in Base64, which are read twenty times faster.</summary>
    private const int LongList = 10_000;

    public static void Pack(this Utf8JsonWriter json, string name, double[] values) =>
        json.Pack(name, values, json.Number);

    public static void Pack(this Utf8JsonWriter json, string name, int[] values) =>
        json.Pack(name, values, json.WriteNumberValue);

    public static void Number(this Utf8JsonWriter json, double value)
    {
        if (double.IsFinite(value))
        {
            json.WriteNumberValue(value);
        }
        else
        {
            json.WriteStringValue(Words.Exactly(value));
        }
    }

    public static void Put(this Utf8JsonWriter json, string name, double value)
    {
        json.WritePropertyName(name);
        json.Number(value);
    }

    public static void Put(this Utf8JsonWriter json, string name, IEnumerable<double> values) =>
        json.List(name, values, json.Number);

    public static void Put(this Utf8JsonWriter json, string name, IEnumerable<int> values) =>
        json.List(name, values, json.WriteNumberValue);

    public static void Put(this Utf8JsonWriter json, string name, IEnumerable<string> values) =>
        json.List(name, values, json.WriteStringValue);

    public static void Put(this Utf8JsonWriter json, string name, IEnumerable<double[]> rows) =>
        json.List(name, rows, row => json.List(null, row, json.Number));

    public static void Put(this Utf8JsonWriter json, string name, IEnumerable<string[]> rows) =>
        json.List(name, rows, row => json.List(null, row, json.WriteStringValue));

    public static void Put(this Utf8JsonWriter json, string name, IEnumerable<Tuple<string, double[]>> columns) =>
        json.Object(name, () => columns.ToList().ForEach(column => json.Pack(column.Item1, column.Item2)));

    public static void Put(this Utf8JsonWriter json, string name, IEnumerable<Tuple<string, Prior>> priors) =>
        json.Object(name, () =>
            priors.ToList().ForEach(prior => json.WriteString(prior.Item1, prior.Item2.ToString()))
        );

    public static void Put(this Utf8JsonWriter json, string name, Kernel kernel) =>
        json.Object(name, () => json.Members(kernel));

    public static void Members(this Utf8JsonWriter json, Kernel kernel)
    {
        json.WriteString("name", kernel.ToString());
        json.WriteBoolean("separable", KernelModule.isSeparable(kernel));
    }

    public static void Object(this Utf8JsonWriter json, string? name, Action members)
    {
        if (name is not null)
        {
            json.WritePropertyName(name);
        }

        json.WriteStartObject();
        members();
        json.WriteEndObject();
    }

    public static void Objects<T>(this Utf8JsonWriter json, string name, IEnumerable<T> items, Action<T> members) =>
        json.List(name, items, item => json.Object(null, () => members(item)));

    public static double Number(this JsonElement json) =>
        json.ValueKind == JsonValueKind.String
            ? double.Parse(json.GetString()!, CultureInfo.InvariantCulture)
            : json.GetDouble();

    public static double Number(this JsonElement json, string name) => json.GetProperty(name).Number();

    public static bool Has(this JsonElement json, string name) => json.TryGetProperty(name, out _);

    public static int Integer(this JsonElement json, string name) => json.GetProperty(name).GetInt32();

    public static bool Flag(this JsonElement json, string name) => json.GetProperty(name).GetBoolean();

    public static string Text(this JsonElement json, string name) =>
        json.GetProperty(name).GetString() ?? throw new FormatException(name);

    public static string? OptionalText(this JsonElement json, string name) =>
        json.TryGetProperty(name, out var value) ? value.GetString() : null;

    public static double[] Numbers(this JsonElement json)
    {
        if (json.ValueKind == JsonValueKind.String)
        {
            return Unpacked<double>(json);
        }

        var (values, next) = (new double[json.GetArrayLength()], 0);
        foreach (var value in json.EnumerateArray())
        {
            values[next++] = value.Number();
        }

        return values;
    }

    public static double[] Numbers(this JsonElement json, string name) => json.GetProperty(name).Numbers();

    public static int[] Integers(this JsonElement json, string name) =>
        json.GetProperty(name) is { ValueKind: JsonValueKind.String } packed
            ? Unpacked<int>(packed)
            : json.List(name, value => value.GetInt32());

    public static string[] Texts(this JsonElement json, string name) =>
        json.List(name, value => value.GetString() ?? throw new FormatException(name));

    public static double[][] Rows(this JsonElement json, string name) => json.List(name, row => row.Numbers());

    public static Tuple<string, double[]>[] Columns(this JsonElement json, string name) =>
        json.Named(name, values => values.Numbers());

    public static Tuple<string, Prior>[] Priors(this JsonElement json, string name) =>
        json.Named(name, text => PriorModule.parse(text.GetString()).OrThrow());

    public static Kernel Kernel(this JsonElement json) =>
        KernelModule.parse(json.Text("name")).OrThrow().SeparableIf(json.Flag("separable"));

    public static Kernel Kernel(this JsonElement json, string name) => json.GetProperty(name).Kernel();

    public static T[] List<T>(this JsonElement json, string name, Func<JsonElement, T> read) =>
        [.. json.GetProperty(name).EnumerateArray().Select(read)];

    public static Tuple<string, T>[] Named<T>(this JsonElement json, string name, Func<JsonElement, T> read) =>
        [.. json.GetProperty(name).EnumerateObject().Select(member => Tuple.Create(member.Name, read(member.Value)))];

    private static T[] Unpacked<T>(JsonElement json)
        where T : struct
    {
        var text = JsonMarshal.GetRawUtf8Value(json)[1..^1];
        text = text.Contains((byte)'\\') ? Encoding.UTF8.GetBytes(json.GetString()!) : text;
        var values = new T[text.TrimEnd((byte)'=').Length * 3L / 4 / Unsafe.SizeOf<T>()];
        return Base64.DecodeFromUtf8(text, MemoryMarshal.AsBytes(values.AsSpan()), out _, out _) == OperationStatus.Done
            ? values
            : throw new FormatException("Base64");
    }

    private static void Pack<T>(this Utf8JsonWriter json, string name, T[] values, Action<T> write)
        where T : struct
    {
        if (values.Length >= LongList && BitConverter.IsLittleEndian)
        {
            json.WriteBase64String(name, MemoryMarshal.AsBytes(values.AsSpan()));
        }
        else
        {
            json.List(name, values, write);
        }
    }

    private static void List<T>(this Utf8JsonWriter json, string? name, IEnumerable<T> items, Action<T> write)
    {
        if (name is not null)
        {
            json.WritePropertyName(name);
        }

        json.WriteStartArray();
        foreach (var item in items)
        {
            write(item);
        }

        json.WriteEndArray();
    }
}
