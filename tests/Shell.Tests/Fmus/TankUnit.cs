using System.Diagnostics;
using System.IO.Compression;

namespace Shell.Tests;

/// <summary>Packs unit.c as an FMU. The benchmarks use it too.</summary>
internal static class TankUnit
{
    private const string Variables2 = """
        <TypeDefinitions><SimpleType name="Rate"><Real unit="1/s" min="0" nominal="0.5"/></SimpleType></TypeDefinitions>
        <ModelVariables>
          <ScalarVariable name="pipe.k" valueReference="0" causality="parameter"
            variability="fixed" description="Drain">
            <Real declaredType="Rate" start="0.5"/></ScalarVariable>
          <ScalarVariable name="gain[1,2]" valueReference="1" causality="parameter" variability="fixed">
            <Real start="1"/></ScalarVariable>
          <ScalarVariable name="level0" valueReference="2" causality="parameter" variability="fixed">
            <Real start="1" unit="m"/></ScalarVariable>
          <ScalarVariable name="inflow" valueReference="3" causality="input"><Real start="0"/></ScalarVariable>
          <ScalarVariable name="level" valueReference="4" causality="output"><Real unit="m"/></ScalarVariable>
          <ScalarVariable name="pipe.flow" valueReference="5" causality="output"><Real/></ScalarVariable>
          <ScalarVariable name="open" valueReference="6" causality="input" variability="discrete">
            <Boolean start="true"/></ScalarVariable>
        </ModelVariables>
        """;

    private const string Variables3 = """
        <TypeDefinitions><Float64Type name="Rate" unit="1/s" min="0" nominal="0.5"/></TypeDefinitions>
        <ModelVariables>
          <Float64 name="pipe.k" valueReference="0" causality="parameter" declaredType="Rate"
            start="0.5" description="Drain"/>
          <Float64 name="gain" valueReference="1" causality="parameter" start="7 1">
            <Dimension start="1"/><Dimension valueReference="7"/></Float64>
          <Float64 name="level0" valueReference="2" causality="parameter" start="1" unit="m"/>
          <Float64 name="inflow" valueReference="3" causality="input" start="0"/>
          <Float64 name="level" valueReference="4" causality="output" unit="m"/>
          <Float64 name="outflow" valueReference="5" causality="output"><Alias name="pipe.flow"/></Float64>
          <Boolean name="open" valueReference="6" causality="input" start="true"/>
          <UInt64 name="pipes" valueReference="7" causality="structuralParameter" start="2"/>
        </ModelVariables>
        """;

    public static string Description(int version, params string[] defines)
    {
        var step = defines.FirstOrDefault(define => define.StartsWith("FIXED=", StringComparison.Ordinal))?[6..];
        return $$"""
            <fmiModelDescription fmiVersion="{{version}}.0" modelName="tank" {{(
                version == 2 ? "guid" : "instantiationToken"
            )}}="{tank}">
            <CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="{{(
                step is null ? "true" : "false"
            )}}"
              canBeInstantiatedOnlyOncePerProcess="{{(defines.Contains("ONCE") ? "true" : "false")}}"/>
            <DefaultExperiment startTime="0" stopTime="10" stepSize="{{step ?? "0.25"}}"/>
            {{(version == 2 ? Variables2 : Variables3)}}
            </fmiModelDescription>
            """;
    }

    /// <summary>Compiles the source with some of its switches, and gives the FMU's path.</summary>
    public static string Build(string source, string path, int version, params string[] defines)
    {
        var library = path + ".so";
        string[] words = ["-shared", "-fPIC", "-O1", $"-DFMI={version}", .. defines.Select(define => "-D" + define)];
        using var compiler = Process.Start("cc", [.. words, source, "-o", library, "-lm"]);
        compiler.WaitForExit();
        Pack(
            path,
            (FileOf(version), File.ReadAllBytes(library)),
            Text("modelDescription.xml", Description(version, defines)),
            Text("resources/note.txt", "")
        );
        return path;
    }

    public static string FileOf(int version) => $"binaries/{(version == 2 ? "linux64" : "x86_64-linux")}/tank.so";

    public static (string, byte[]) Text(string name, string text) => (name, System.Text.Encoding.UTF8.GetBytes(text));

    public static string Pack(string path, params (string Name, byte[] Bytes)[] entries)
    {
        using var zip = ZipFile.Open(path, ZipArchiveMode.Create);
        foreach (var (name, bytes) in entries)
        {
            using var stream = zip.CreateEntry(name).Open();
            stream.Write(bytes);
        }

        return path;
    }
}
