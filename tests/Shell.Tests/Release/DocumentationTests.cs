using System.Reflection;
using System.Runtime.CompilerServices;
using System.Xml.Linq;

namespace Shell.Tests;

/// <summary>The compiler asks for a summary of each public member. This asks for the rest.</summary>
public sealed class DocumentationTests
{
    [Theory]
    [InlineData(typeof(Calib.Table))]
    [InlineData(typeof(Calib.FSharp.ModelFiles))]
    public void EveryPublicMethodDescribesItsParametersAndItsResult(Type inLibrary)
    {
        const BindingFlags declared =
            BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;
        var members = XDocument
            .Load(Path.Combine(AppContext.BaseDirectory, inLibrary.Assembly.GetName().Name + ".xml"))
            .Descendants("member")
            .ToLookup(member => member.Attribute("name")!.Value.Split('(')[0]);
        var methods = inLibrary
            .Assembly.GetExportedTypes()
            .SelectMany(type => type.GetMethods(declared))
            .Where(method => !method.IsSpecialName && !method.IsDefined(typeof(CompilerGeneratedAttribute)))
            .ToLookup(method => $"M:{method.DeclaringType!.FullName}.{method.Name}");
        Assert.NotEmpty(methods);
        Assert.Empty(
            methods
                .Where(overloads =>
                    !overloads.All(method => members[overloads.Key].Any(member => Describes(member, method)))
                )
                .Select(overloads => overloads.Key)
        );
    }

    private static bool Describes(XElement member, MethodInfo method) =>
        member.Element("inheritdoc") is not null
        || (
            member
                .Elements("param")
                .Select(parameter => parameter.Attribute("name")!.Value)
                .SequenceEqual(method.GetParameters().Select(parameter => parameter.Name))
            && (method.ReturnType == typeof(void) || member.Element("returns") is not null)
        );
}
