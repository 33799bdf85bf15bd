using System.CommandLine;
using System.Reflection;
using System.Runtime.CompilerServices;
using Calib.Cli;

namespace Shell.Tests;

/// <summary>Holds the public surface to the record in api/. With CALIB_RECORD_API set, new lines are added to it; none is ever removed.</summary>
public sealed class ApiTests : Sandbox
{
    private const BindingFlags Declared =
        BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;
    private static readonly string[] Routine =
    [
        "Equals",
        "GetHashCode",
        "ToString",
        "CompareTo",
        "<Clone>$",
        "op_Equality",
        "op_Inequality",
        "value__",
    ];

    private static IEnumerable<Verb> Verbs => Tool.Root().Subcommands.OfType<Verb>().Where(verb => !verb.Hidden);

    [Fact]
    public void TheCoreIsAsRecorded() => Holds("Calib.Core", Surface(typeof(Calib.Core.Posterior).Assembly));

    [Fact]
    public void TheLibraryIsAsRecordedAndShowsNoFSharpType()
    {
        string[] surface = [.. Surface(typeof(Calib.Table).Assembly)];
        Holds("Calib", surface);
        Assert.DoesNotContain(surface, line => line.Contains("FSharp") || line.Contains("Core."));
    }

    [Fact]
    public void TheFilesForFSharpAreAsRecorded() =>
        Holds("Calib.FSharp", Surface(typeof(Calib.FSharp.ModelFiles).Assembly));

    [Fact]
    public void TheCommandLineIsAsRecorded() =>
        Holds(
            "Calib.Cli",
            Verbs.SelectMany(verb =>
                verb.Arguments.Select(
                        (argument, place) =>
                            $"{verb.Name} argument {place + 1}{(argument.Arity.MinimumNumberOfValues > 0 ? "" : " optional")}"
                    )
                    .Concat(
                        verb.Options.SelectMany(option =>
                            (
                                option.HelpName?.Contains('|') == true
                                    ? option.HelpName.Split('|')
                                    : [option.ValueType == typeof(bool) ? "" : "VALUE"]
                            ).Select(value =>
                                $"{verb.Name} {option.Name} {value}{(option.Required ? " required" : "")}".TrimEnd()
                            )
                        )
                    )
            )
        );

    [Fact]
    public void EveryHelpHasAnExampleThatParses() => Assert.All(Verbs, verb =>
        {
            Assert.Contains($"Example:\n  calib {verb.Name} ", Succeeds(verb.Name, "--help").Output);
            Assert.Empty(Tool.Root().Parse(verb.Example["calib ".Length..].Split(" > ")[0]).Errors);
        });

    private static void Holds(string name, IEnumerable<string> surface)
    {
        var file = Path.Combine(Root, "api", name + ".txt");
        string[] present = [.. surface],
            recorded = File.Exists(file) ? File.ReadAllLines(file) : [];
        Assert.True(
            !recorded.Except(present).Any(),
            $"These are gone or changed, which breaks callers:\n{string.Join('\n', recorded.Except(present))}"
        );
        if (Environment.GetEnvironmentVariable("CALIB_RECORD_API") is not null)
        {
            File.WriteAllLines(file, recorded = [.. present.Distinct().Order(StringComparer.Ordinal)]);
        }

        Assert.True(
            !present.Except(recorded).Any(),
            $"These are public but not recorded. Make them internal, or run with CALIB_RECORD_API=1:\n{string.Join('\n', present.Except(recorded))}"
        );
    }

    private static IEnumerable<string> Surface(Assembly assembly) =>
        assembly
            .GetExportedTypes()
            .Where(type => type.Name != "Tags")
            .SelectMany(type =>
                type.GetMembers(Declared)
                    .Where(member => !Routine.Contains(member.Name))
                    .Select(Describe)
                    .OfType<string>()
                    .Select(line => $"{Name(type)}.{line}")
                    .Append(Name(type) + (type.BaseType?.Assembly == assembly ? $" : {Name(type.BaseType)}" : ""))
            );

    private static string? Describe(MemberInfo member) =>
        member switch
        {
            FieldInfo field => field.IsLiteral
                ? $"{field.Name} = {field.GetRawConstantValue()}"
                : $"{field.Name}: {Name(field.FieldType)}",
            PropertyInfo property =>
                $"{property.Name}{Arguments(property.GetIndexParameters(), true)}: {Name(property.PropertyType)}{(property.SetMethod?.IsPublic == true ? " settable" : "")}{(property.IsDefined(typeof(RequiredMemberAttribute)) ? " required" : "")}",
            ConstructorInfo constructor => "new" + Arguments(constructor.GetParameters()),
            MethodInfo method when !method.Name.StartsWith("get_") && !method.Name.StartsWith("set_") =>
                $"{method.Name}{Arguments(method.GetParameters())}: {Name(method.ReturnType)}{(method.IsStatic ? " static" : "")}",
            _ => null,
        };

    private static string Arguments(ParameterInfo[] parameters, bool omitted = false) =>
        omitted && parameters.Length == 0
            ? ""
            : $"({string.Join(", ", parameters.Select(parameter => $"{Name(parameter.ParameterType)} {parameter.Name}{(parameter.HasDefaultValue ? FormattableString.Invariant($" = {parameter.DefaultValue ?? "null"}") : "")}"))})";

    private static string Name(Type type) =>
        type.HasElementType
            ? Name(type.GetElementType()!) + (type.IsArray ? "[]" : "&")
            : (
                type.DeclaringType is { } outer && !type.IsGenericParameter ? Name(outer) + "."
                : type.Namespace == "Calib.Core" ? "Core."
                : ""
            )
                + type.Name.Split('`')[0]
                + (type.IsGenericType ? $"<{string.Join(", ", type.GetGenericArguments().Select(Name))}>" : "");
}
