using System.Globalization;
using System.Xml;
using System.Xml.Linq;

namespace Calib;

/// <summary>A numeric variable of an FMU, or one entry of an array.</summary>
/// <param name="Name">Its name, with an entry's indices in brackets.</param>
/// <param name="Reference">The standard's value reference, which an array's entries share.</param>
/// <param name="Type">The ending of the functions that get and set it, such as <c>Real</c> or <c>Float64</c>.</param>
/// <param name="Causality">Such as <c>parameter</c>, <c>input</c> or <c>output</c>.</param>
internal sealed record FmuVariable(string Name, uint Reference, string Type, string Causality)
{
    /// <summary>The start values of all the entries, or NaN.</summary>
    public double[] Starts { get; init; } = [double.NaN];

    public int Entry { get; init; }

    /// <summary>
    /// Whether it may be given a value before a simulation starts: a parameter, or a state's first value.
    /// </summary>
    public bool IsSettable { get; init; }

    public string Unit { get; init; } = "";

    public string Description { get; init; } = "";

    public double Minimum { get; init; } = double.NaN;

    public double Maximum { get; init; } = double.NaN;

    public double Nominal { get; init; } = double.NaN;

    public double Start => Starts[Entry];

    public bool IsReal => Type is "Real" or "Float64" or "Float32";

    public bool IsInput => Causality == "input";
}

/// <summary>What modelDescription.xml says of an FMU for co-simulation, in version 2 or 3 of the standard.</summary>
internal sealed class FmuDescription
{
    public const string FileName = "modelDescription.xml";

    /// <summary>Of the text, and of the variables once arrays are spelled out.</summary>
    private const int MostCharacters = 200_000_000;
    private const int MostVariables = 2_000_000;

    /// <summary>Names whose lengths differ by more are not alike.</summary>
    private const int Reach = 12;

    private readonly string _source;
    private readonly XElement _root;
    private readonly XElement _coSimulation;
    private readonly Dictionary<string, XElement> _types = [];
    private readonly Dictionary<string, FmuVariable> _named = [];

    public FmuDescription(Stream stream, string source)
    {
        _source = source;
        _root = Parse(stream);
        Version = Text(_root, "fmiVersion") switch
        {
            ['2', '.', ..] => 2,
            ['3', '.', ..] => 3,
            var other => throw new CalibException(
                $"{source} is of FMI version {Words.Quoted(other ?? "")}. Export it again as FMI 2 or 3, for "
                    + "co-simulation."
            ),
        };
        _coSimulation = _root.Element("CoSimulation")
            ?? throw new CalibException(
                $"{source} is for "
                    + $"{(_root.Element("ModelExchange") is null ? "scheduled execution" : "model exchange")}, "
                    + "which brings no solver. Export it again for co-simulation: in the tool's FMU export, choose the "
                    + "type Co-Simulation (in OpenModelica, fmuType=\"cs\")."
            );
        Identifier = Text(_coSimulation, "modelIdentifier") ?? "";
        if (Identifier.Length == 0 || !Identifier.All(letter => char.IsLetterOrDigit(letter) || letter is '_' or '-'))
        {
            throw Damaged($"its modelIdentifier, {Words.Quoted(Identifier)}, is not a plain name");
        }

        foreach (var type in _root.Elements("TypeDefinitions").Elements())
        {
            _types[Text(type, "name") ?? ""] = Version == 2 ? type.Elements().FirstOrDefault(type) : type;
        }

        foreach (var variable in _root.Elements("ModelVariables").Elements().SelectMany(VariablesOf))
        {
            _named.TryAdd(variable.Name, variable);
            if (_named.Count > MostVariables)
            {
                throw Damaged($"it has more than {Words.Count(MostVariables, "variable")}");
            }
        }
    }

    public int Version { get; }

    /// <summary>The name of the library, without its ending.</summary>
    public string Identifier { get; }

    /// <summary>What the library checks to know that this description is its own.</summary>
    public string Token => Text(_root, Version == 2 ? "guid" : "instantiationToken") ?? "";

    public bool HasFixedStep => !Flag(_coSimulation, "canHandleVariableCommunicationStepSize");

    public bool AllowsOneInstance => Flag(_coSimulation, "canBeInstantiatedOnlyOncePerProcess");

    public double StartTime => Experiment("startTime") ?? 0;

    public double? StopTime => Experiment("stopTime");

    public double? Tolerance => Experiment("tolerance");

    /// <summary>The communication step that the FMU asks for.</summary>
    public double? Step =>
        new[] { Experiment("stepSize"), Number(_coSimulation, "fixedInternalStepSize") }.FirstOrDefault(step =>
            step > 0
        );

    public IEnumerable<FmuVariable> Variables => _named.Values;

    public FmuVariable this[string name] => _named[name];

    public FmuVariable? Find(string name) => _named.GetValueOrDefault(name);

    /// <summary>The variable of a name, which must be of a kind. The refusal has the nearest names that are.</summary>
    public FmuVariable Require(string name, string kind, Func<FmuVariable, bool> fits)
    {
        if (Find(name) is { } found && fits(found))
        {
            return found;
        }

        string[] names = [.. Variables.Where(fits).Select(variable => variable.Name)];
        var nearest = names.OrderBy(other => Unlikeness(name, other)).Take(5).Select(Words.Quoted);
        var fault = Find(name) is null
            ? $"{_source} has no {kind} {Words.Quoted(name)}."
            : $"{Words.Quoted(name)} of {_source} is not a usable {kind}.";
        throw new CalibException(
            names.Length == 0
                ? $"{fault} It has none."
                : $"{fault} The nearest are {Words.Listed(nearest)}. The command calib fmu lists them all."
        );
    }

    /// <summary>The edits between two names. A name may also stand for the last part of a longer one.</summary>
    private static int Unlikeness(string name, string other)
    {
        var wanted = name.ToLowerInvariant();
        var whole = other.ToLowerInvariant();
        var last = whole[(whole.LastIndexOf('.') + 1)..];
        return Math.Min(Words.Distance(wanted, whole, Reach) - 1, Words.Distance(wanted, last, Reach));
    }

    private static string? Text(XElement? element, string attribute) => element?.Attribute(attribute)?.Value;

    private static bool Flag(XElement element, string attribute) => Text(element, attribute)?.Trim() is "true" or "1";

    private static double Parsed(string? text) =>
        text?.Trim() switch
        {
            "true" => 1,
            "false" => 0,
            var digits => double.TryParse(digits, CultureInfo.InvariantCulture, out var value) ? value : double.NaN,
        };

    private static double? Number(XElement? element, string attribute) =>
        Parsed(Text(element, attribute)) is var value && double.IsFinite(value) ? value : null;

    /// <summary>An entry's indices, from 1 and with the last changing fastest.</summary>
    private static string Indices(int entry, int[] sizes)
    {
        var indices = new int[sizes.Length];
        for (var k = sizes.Length - 1; k >= 0; k--)
        {
            (entry, indices[k]) = (entry / sizes[k], 1 + (entry % sizes[k]));
        }

        return sizes.Length == 0 ? "" : $"[{string.Join(',', indices)}]";
    }

    private double? Experiment(string attribute) => Number(_root.Element("DefaultExperiment"), attribute);

    private CalibException Damaged(string cause) => new($"{_source} is not a usable FMU: {cause}. Export it again.");

    private XElement Parse(Stream stream)
    {
        var settings = new XmlReaderSettings
        {
            DtdProcessing = DtdProcessing.Prohibit,
            XmlResolver = null,
            MaxCharactersInDocument = MostCharacters,
        };
        try
        {
            using var reader = XmlReader.Create(stream, settings);
            return XElement.Load(reader);
        }
        catch (XmlException failure)
        {
            throw Damaged(
                failure.Message.Contains("DTD", StringComparison.Ordinal)
                    ? $"its {FileName} has a DOCTYPE, and XML entities are refused"
                    : $"its {FileName} does not parse ({failure.Message.TrimEnd('.')})"
            );
        }
    }

    /// <summary>An array's size along a dimension: a number, or the start value of a structural parameter.</summary>
    private int SizeOf(XElement dimension)
    {
        var reference = Text(dimension, "valueReference");
        var holder = reference is null
            ? dimension
            : _root
                .Elements("ModelVariables")
                .Elements()
                .FirstOrDefault(other => Text(other, "valueReference") == reference);
        return Number(holder, "start") is >= 0 and <= MostVariables and var size
            ? (int)size
            : throw Damaged("an array has no usable size");
    }

    private IEnumerable<FmuVariable> VariablesOf(XElement element)
    {
        var typed = Version == 2 ? element.Elements().FirstOrDefault(child => child.Name != "Annotations") : element;
        var type = typed?.Name.LocalName is "Enumeration"
            ? (Version == 2 ? "Integer" : "Int64")
            : typed?.Name.LocalName;
        if (type is null || FmuValues.SizeOf(type, Version) == 0)
        {
            return [];
        }

        var declared = _types.GetValueOrDefault(Text(typed, "declaredType") ?? "");
        string? Attribute(string name) => Text(typed, name) ?? Text(declared, name);
        int[] sizes = [.. element.Elements("Dimension").Select(SizeOf)];
        var length = sizes.Aggregate(1.0, (product, size) => product * size);
        if (length > MostVariables || !uint.TryParse(Text(element, "valueReference"), out var reference))
        {
            throw Damaged(
                $"the variable {Words.Quoted(Text(element, "name") ?? "")} is too large, or has no reference"
            );
        }

        var given = (Text(typed, "start") ?? "").Split(default(char[]), StringSplitOptions.RemoveEmptyEntries);
        var causality = Text(element, "causality") ?? "local";
        var whole = new FmuVariable("", reference, type, causality)
        {
            Starts =
            [
                .. Enumerable
                    .Range(0, (int)length)
                    .Select(k => Parsed(given.ElementAtOrDefault(given.Length == 1 ? 0 : k))),
            ],
            IsSettable =
                given.Length > 0
                && causality is not ("input" or "independent" or "structuralParameter")
                && Text(element, "variability") != "constant"
                && Text(element, "initial") != "calculated",
            Unit = Attribute("unit") ?? "",
            Description = Text(element, "description") ?? "",
            Minimum = Parsed(Attribute("min")),
            Maximum = Parsed(Attribute("max")),
            Nominal = Parsed(Attribute("nominal")),
        };
        FmuVariable EntryOf(string name, int entry) =>
            whole with
            {
                Name = name + Indices(entry, sizes),
                Entry = entry,
            };
        var names = element.Elements("Alias").Prepend(element).Select(named => Text(named, "name") ?? "");
        return names.SelectMany(_ => Enumerable.Range(0, (int)length), EntryOf);
    }
}
