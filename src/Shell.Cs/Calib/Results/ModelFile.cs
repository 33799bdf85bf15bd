using System.Buffers;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>What a kind of model needs to come back from model.json.</summary>
/// <param name="Kind">The kind's name.</param>
/// <param name="State">What the kind wrote.</param>
/// <param name="Findings">The estimates, warnings and settings.</param>
/// <param name="Names">The data's columns.</param>
/// <param name="Simulator">The caller's delegate, which no file can hold.</param>
internal sealed record SavedModel(
    string Kind,
    JsonElement State,
    FindingsSnapshot Findings,
    DataNames Names,
    Simulator? Simulator
);

/// <summary>Writes and reads model.json.</summary>
internal static class ModelFile
{
    public const string Name = "model.json";
    public const int FormatVersion = 3;

    /// <summary>From format 3 on, a text this long is summed eight bytes at a time.</summary>
    private const int LongText = 4096;

    public static void Write(Stream stream, FittedModel model)
    {
        var content = new ArrayBufferWriter<byte>();
        using (var inner = new Utf8JsonWriter(content))
        {
            inner.Object(null, () =>
            {
                inner.WriteString("response", model.Names.Response);
                inner.WriteString("machine", model.Names.Machine);
                inner.WriteString("which", model.Names.Which);
                inner.WriteString("noiseSd", model.Names.NoiseSd);
                inner.Object("findings", () => FindingsJson.Write(inner, model.Posterior));
                inner.Object("state", () => model.WriteState(inner));
            });
        }

        // By hand, since a writer would hold a second copy of a large model.
        var checksum = Checksum(content.WrittenSpan, true);
        stream.Write(
            Encoding.UTF8.GetBytes(
                $"{{\n  \"formatVersion\": {FormatVersion},\n  \"kind\": \"{model.Kind}\",\n"
                    + $"  \"checksum\": \"{checksum}\",\n  \"model\": "
            )
        );
        stream.Write(content.WrittenSpan);
        stream.Write("\n}"u8);
    }

    public static FittedModel Read(string path, Simulator? simulator)
    {
        var file = Directory.Exists(path) ? Path.Combine(path, Name) : path;
        using var stream = File.Exists(file)
            ? InputFile.Open(file)
            : throw new CalibException(
                $"There is no saved model at {path}. Name the folder that a fit wrote with [[out]], or its {Name}."
            );
        var bytes = InputFile.Bytes(stream, file, Limits.ModelBytes).AsMemory();
        try
        {
            using var document = JsonDocument.Parse(bytes.Span.StartsWith("\uFEFF"u8) ? bytes[3..] : bytes);
            var root = document.RootElement;
            var version = root.GetProperty("formatVersion").GetDouble();
            if (version > FormatVersion)
            {
                throw new CalibException(
                    $"{file} is from a newer version of Calib: its format is {Words.Exactly(version)}, and this version reads up to {FormatVersion}. Update Calib."
                );
            }

            var content = root.GetProperty("model");
            if (
                version < 1
                || !double.IsInteger(version)
                || root.Text("checksum") != Checksum(JsonMarshal.GetRawUtf8Value(content), version >= 3)
            )
            {
                throw new FormatException("checksum");
            }

            var names = new DataNames(content.Text("response"), content.OptionalText("machine"))
            {
                Which = content.TryGetProperty("which", out var which) ? which.GetString() : null,
                NoiseSd = content.OptionalText("noiseSd"),
            };
            var saved = new SavedModel(
                root.Text("kind"),
                content.GetProperty("state"),
                FindingsJson.Read(content.GetProperty("findings")),
                names,
                simulator
            );
            return Restore(saved)
                ?? throw new CalibException(
                    $"{file} holds a model of the kind {Words.Quoted(saved.Kind)}, so it is damaged or from a newer version of Calib. Update Calib, or fit again."
                );
        }
        catch (Exception failure)
            when (failure
                    is JsonException
                        or FormatException
                        or KeyNotFoundException
                        or InvalidOperationException
                        or ArgumentException
                        or InputException
                        or IndexOutOfRangeException
                        or NullReferenceException
                        or OverflowException
            )
        {
            throw new CalibException(
                $"{file} is damaged, or is not a model that Calib saved. Restore it from a copy, or fit again.",
                failure
            );
        }
    }

    private static FittedModel? Restore(SavedModel saved) =>
        saved.Kind switch
        {
            FleetFit.KindName => FleetJson.Read(saved),
            JointFit.KindName => JointJson.Read(saved),
            Emulator.KindName => EmulatorJson.Read(saved.State),
            FieldMap.KindName => MapJson.Read(saved),
            _ => null,
        };

    // Of the values and not their spelling, so that a program which lays the file out anew does not spoil it.
    private static string Checksum(ReadOnlySpan<byte> json, bool hasLongTexts)
    {
        var reader = new Utf8JsonReader(json);
        var hash = 0UL;
        while (reader.Read())
        {
            hash = SplitMix.Mix(hash + (ulong)reader.TokenType);
            if (reader.TokenType == JsonTokenType.Number)
            {
                hash = SplitMix.Mix(hash + BitConverter.DoubleToUInt64Bits(reader.GetDouble() + 0.0));
            }
            else if (reader.TokenType is JsonTokenType.String or JsonTokenType.PropertyName)
            {
                var text = reader.ValueIsEscaped ? Encoding.UTF8.GetBytes(reader.GetString()!) : reader.ValueSpan;
                var words = MemoryMarshal.Cast<byte, ulong>(hasLongTexts && text.Length >= LongText ? text : []);
                foreach (var word in words)
                {
                    hash = SplitMix.Mix(hash + word);
                }

                foreach (var letter in Encoding.UTF8.GetString(text[(sizeof(ulong) * words.Length)..]))
                {
                    hash = SplitMix.Mix(hash + letter);
                }
            }
        }

        return $"{hash:x16}";
    }
}
