using System.Reflection;
using System.Reflection.Metadata;
using System.Reflection.Metadata.Ecma335;
using System.Reflection.PortableExecutable;

namespace Shell.Tests;

/// <summary>The library is a client of the core. Beside the snapshots of saved models, it uses only the internals listed.</summary>
/// <remarks>With CALIB_RECORD_INTERNALS set, the list is written anew.</remarks>
public sealed class CoreUseTests : Sandbox
{
    /// <summary>A collection expression builds an F# list through a type that F# Interactive's FSharp.Core lacks.</summary>
    [Fact]
    public void TheLibraryBuildsListsAsScriptsCanLoadThem()
    {
        using var file = new PEReader(File.OpenRead(typeof(Calib.Table).Assembly.Location));
        var metadata = file.GetMetadataReader();
        var types = metadata.TypeReferences.Select(type => metadata.GetString(metadata.GetTypeReference(type).Name));
        Assert.DoesNotContain("FSharpList", types);
    }

    [Fact]
    public void TheLibraryUsesTheListedInternalsAndNoOthers()
    {
        var record = Path.Combine(Root, "tests", "Shell.Tests", "Release", "core-internals.txt");
        var used = InternalsUsed(typeof(Calib.Table).Assembly).Where(name => !name.Contains("Snapshot")).ToArray();
        if (Environment.GetEnvironmentVariable("CALIB_RECORD_INTERNALS") is not null)
        {
            File.WriteAllLines(record, [File.ReadLines(record).First(), .. used]);
        }

        var listed = File.ReadAllLines(record)[1..];
        var (added, unused) = (used.Except(listed).ToArray(), listed.Except(used).ToArray());
        Assert.True(
            added.Length == 0,
            $"Use the core's public API or a snapshot in place of: {string.Join(", ", added)}"
        );
        Assert.True(unused.Length == 0, $"Take these off the list: {string.Join(", ", unused)}");
    }

    /// <summary>So the list cannot be shortened by hiding a working type inside a snapshot.</summary>
    [Fact]
    public void SnapshotsHoldOnlyPublicTypesAndOtherSnapshots()
    {
        static IEnumerable<Type> Parts(Type type) =>
            type.HasElementType ? Parts(type.GetElementType()!)
            : type.IsGenericType ? type.GenericTypeArguments.SelectMany(Parts)
            : [type];
        static bool IsSnapshot(Type type) => type.Name.EndsWith("Snapshot", StringComparison.Ordinal);
        var held = typeof(Calib.Core.Posterior)
            .Assembly.GetTypes()
            .Where(IsSnapshot)
            .SelectMany(type => type.GetFields(BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic))
            .SelectMany(field => Parts(field.FieldType))
            .ToArray();
        Assert.Contains(held, IsSnapshot);
        Assert.All(held, type => Assert.True(type.IsVisible || IsSnapshot(type), type.Name));
    }

    [Fact]
    public void AnEmulatorsDefaultsAreTheCores()
    {
        var (ours, cores) = (new Calib.EmulatorOptions { Responses = [] }, Calib.Core.EmulatorModelModule.standard);
        Assert.Equal((cores.Neighbours, cores.Starts), (ours.Neighbours, ours.Starts));
    }

    /// <summary>The core's types and modules that are internal, or of which an internal member is used.</summary>
    private static IEnumerable<string> InternalsUsed(Assembly library)
    {
        using var file = new PEReader(File.OpenRead(library.Location));
        var metadata = file.GetMetadataReader();
        var module = library.ManifestModule;
        var types = metadata.TypeReferences.Select(handle => module.ResolveType(MetadataTokens.GetToken(handle)));
        var owners = metadata
            .MemberReferences.Where(handle =>
                metadata.GetMemberReference(handle).Parent.Kind == HandleKind.TypeReference
            )
            .Select(handle => module.ResolveMember(MetadataTokens.GetToken(handle))!)
            .Where(member => member is MethodBase { IsPublic: false } or FieldInfo { IsPublic: false })
            .Select(member => member.DeclaringType!);
        return
        [
            .. types
                .Where(type => !type.IsVisible)
                .Concat(owners)
                .Where(type => type.Assembly == typeof(Calib.Core.Posterior).Assembly)
                .Select(type => (type.DeclaringType ?? type).Name.Replace("Module", ""))
                .Distinct()
                .Order(StringComparer.Ordinal),
        ];
    }
}
