using System.Diagnostics;
using System.Runtime.InteropServices;
using Calib;

namespace Shell.Tests;

/// <summary>
/// The test unit refuses any call that the standard does not allow, so each success checks the calling sequence.
/// </summary>
[Trait("Tool", "Native")]
public sealed class FmuTests : Sandbox
{
    private const string Equations = "level' = g*inflow - k*level; level(0) = level0; flow = k*level";
    private static readonly FmuOptions InTool = new() { Tool = ToolCommand, Workers = 2 };

    [SkippableTheory]
    [InlineData(2)]
    [InlineData(3)]
    public void ThePosteriorIsThatOfTheSameEquations(int version)
    {
        var unit = Build(version);
        string[] Fit(string k, string g, string folder) =>
            [
                "fit",
                Levels(),
                "--response",
                "level",
                "--time",
                "t",
                "--model",
                "none",
                "--no-report",
                "--out",
                At(folder),
                "--prior",
                $"{k}=lognormal(-1, 1)",
                "--prior",
                $"{g}=normal(1, 2)",
                "--prior",
                "level0=normal(1, 2)",
            ];
        var fitted = Succeeds([
            .. Fit("pipe.k", "gain[1,2]", "fmu"),
            "--fmu",
            unit,
            "--parameters",
            "gain[1,2],pipe.k,level0",
        ]);
        Succeeds([.. Fit("k", "g", "ode"), "--ode", Equations, "--history", "inflow"]);
        var (found, expected) = (Table.Read(At("fmu/parameters.csv")), Table.Read(At("ode/parameters.csv")));
        Assert.DoesNotContain("Warning", fitted.Error);
        Assert.Equal(["gain[1,2]", "pipe.k", "level0", "noise.sd"], found.Text("name"));
        foreach (var column in new[] { "mean", "lower", "upper" })
        {
            Assert.All(Enumerable.Range(0, 4), k =>
                Assert.Equal(expected.Numbers(column)[k], found.Numbers(column)[k], 0.1 * expected.Numbers("sd")[k])
            );
        }

        string[] future = ["--at", "t=11,14", "--schedule", Write("future.csv", "t,inflow\n10,3\n12,0\n")];
        Near(
            Succeeds(["predict", At("ode"), .. future]).Table.Numbers("mean"),
            Succeeds(["predict", At("fmu"), .. future, "--fmu", unit]).Table.Numbers("mean"),
            1e-3
        );
        double[] Crossing(params string[] model) =>
            Succeeds(["when", .. model, "--reaches", "0.5", "--direction", "falling", "--draws", "200"])
                .Table.Numbers("median");
        Near(Crossing(At("ode")), Crossing(At("fmu"), "--fmu", unit), 0.01);
        var later = Write("later.csv", "t,inflow,level\n10.4,2,1.77\n10.8,0,2.66\n");
        Succeeds("update", At("ode"), later, "--no-report", "--out", At("ode"));
        Succeeds("update", At("fmu"), later, "--fmu", unit, "--no-report", "--out", At("fmu"));
        (found, expected) = (Table.Read(At("fmu/parameters.csv")), Table.Read(At("ode/parameters.csv")));
        Assert.All(Enumerable.Range(0, 4), k =>
            Assert.Equal(expected.Numbers("mean")[k], found.Numbers("mean")[k], 0.1 * expected.Numbers("sd")[k])
        );
        Refuses("give that file again with --fmu", ["predict", At("fmu"), .. future]);
        Refuses("its hash differs", ["predict", At("fmu"), .. future, "--fmu", Build(version, "PRINT")]);
    }

    [SkippableFact]
    public void TheNoiseOfALooseSolverDoesNotPassForInformation()
    {
        Table Fit(string folder, params string[] defines)
        {
            var outcome = Succeeds([
                "fit",
                Levels(),
                "--fmu",
                Build(2, defines),
                .. "--response level --time t --model none --parameters pipe.k,level0 --fix gain[1,2]=1.5".Split(' '),
                "--no-report",
                "--out",
                At(folder),
            ]);
            Assert.DoesNotContain("MCMC", outcome.Error);
            return Table.Read(At($"{folder}/parameters.csv"));
        }

        var (exact, jagged) = (Fit("exact"), Fit("jagged", "JAGGED=1e-4"));
        Assert.All([0, 1], k =>
        {
            var sd = exact.Numbers("sd")[k];
            Assert.Equal(exact.Numbers("mean")[k], jagged.Numbers("mean")[k], 0.2 * sd);
            Assert.Equal(sd, jagged.Numbers("sd")[k], 0.1 * sd);
        });
    }

    [SkippableTheory]
    [InlineData(2, "PRINT")]
    [InlineData(2, "ONCE")]
    [InlineData(3, "ONCE")]
    [InlineData(2, "FIXED=0.01")]
    [InlineData(3, "FIXED=0.01")]
    public void ATalkativeASolitaryAndARigidUnitAllSimulate(int version, string kind)
    {
        using var fmu = Fmu.Open(Build(version, kind), InTool);
        var schedule = new Table().With("time", [0.0, 1, 2]).With("inflow", [2.0, 0, 5]).With("open", [1.0, 1, 0]);
        double[] times = [0, 0.503, 1, 3.777];
        foreach (var k in new[] { 0.3, 0.6, 0.8 })
        {
            double Level(double t) => Math.Exp(-k * t) * (1 + (2 / k * (Math.Exp(k * Math.Min(t, 1)) - 1)));
            var found = fmu.Simulate(
                ["pipe.flow", "level"],
                times,
                new Dictionary<string, double> { ["pipe.k"] = k },
                schedule
            );
            Near([.. times.Select(Level)], found.Numbers("level"), 1e-5);
            Near([.. times.Select(t => k * Level(t))], found.Numbers("pipe.flow"), 1e-5);
        }

        Assert.Empty(fmu.NewWarnings());
    }

    [SkippableTheory]
    [InlineData(2, "FAIL", "1 failed", "the pipe burst")]
    [InlineData(3, "FAIL", "1 failed", "the pipe burst")]
    [InlineData(3, "CRASH", "1 crashed", "its process ended")]
    [InlineData(2, "HANG", "1 hung", "no answer")]
    public void AMishapCostsOneSimulationAndIsCounted(int version, string kind, string count, string reason)
    {
        using var fmu = Fmu.Open(Build(version, kind), InTool);
        double Level(double k) =>
            fmu.Simulate(["level"], [2], new Dictionary<string, double> { ["pipe.k"] = k }).Numbers("level")[0];
        Assert.Equal(Math.Exp(-1), Level(0.5), 1e-12);
        Assert.Contains(reason, Assert.Throws<CalibException>(() => Level(1)).Message);
        Assert.Equal(Math.Exp(-0.5), Level(0.25), 1e-12);
        Assert.Contains($"Of 3 simulations of the FMU, {count}.", Assert.Single(fmu.NewWarnings()).Text);
    }

    [SkippableFact]
    public void AFitGoesRoundTheParametersThatFail()
    {
        var outcome = Succeeds(
            "fit",
            Levels(),
            "--response",
            "level",
            "--time",
            "t",
            "--model",
            "none",
            "--fmu",
            Build(3, "FAIL"),
            "--parameters",
            "pipe.k,gain[1,2],level0",
            "--no-report",
            "--out",
            At("out")
        );
        Assert.Matches(@"Warning: Of [\d,]+ simulations of the FMU, [\d,]+ failed", outcome.Error);
        Assert.Equal(0.3, Table.Read(At("out/parameters.csv")).Numbers("median")[0], 0.03);
    }

    [SkippableTheory]
    [InlineData("TERM")]
    [InlineData("KILL")]
    public void NothingOutlivesACommandThatIsStoppedInAHang(string signal)
    {
        var temporary = Directory.CreateDirectory(At("tmp")).FullName;
        var start = ToolWith("fmu", Build(3, "HANG"), "--simulate", "--fix", "pipe.k=1");
        start.Environment["TMPDIR"] = temporary;
        using var tool = Process.Start(start)!;
        bool HasLoaded(string process) => Read($"/proc/{process}/maps").Contains("/tank.so");
        string? worker = null;
        string? Worker() =>
            worker ??= Read($"/proc/{tool.Id}/task/{tool.Id}/children").Split(' ').FirstOrDefault(HasLoaded);
        Assert.True(SpinWait.SpinUntil(() => Slowly(Worker() is not null), 60_000), "The worker loads the FMU.");
        Process.Start("kill", [$"-{signal}", $"{tool.Id}"]).WaitForExit();
        Assert.True(SpinWait.SpinUntil(() => Slowly(!HasLoaded(worker!) && tool.HasExited), 20_000), "Both end.");
        Assert.Empty(Directory.GetDirectories(temporary, "calib-fmu-*"));
    }

    [SkippableFact]
    public void ADesignIsRunOnIt()
    {
        var design = Write("design.csv", "pipe.k,level0\n0.1,2\n0.2,3\n");
        Succeeds("run", design, "--fmu", Build(2), "--response", "level", "--at", "time=1,2", "--out", At("runs"));
        double[] expected = [2 * Math.Exp(-0.1), 2 * Math.Exp(-0.2), 3 * Math.Exp(-0.2), 3 * Math.Exp(-0.4)];
        Near(expected, Table.Read(At("runs/runs.csv")).Numbers("level"), 1e-12);
    }

    [SkippableTheory]
    [InlineData(2)]
    [InlineData(3)]
    public void ItsVariablesAreListedAndAWrongNameGetsTheNearest(int version)
    {
        var unit = Packed(TankUnit.Description(version), TankUnit.FileOf(version));
        Assert.Contains("pipe.k,parameter,1/s,0.5,0,,0.5,Drain", Succeeds("fmu", unit).Output);
        string[] fit =
        [
            "fit",
            Levels(),
            "--time",
            "t",
            "--fmu",
            unit,
            "--out",
            At("out"),
            "--response",
            "level",
            "--parameters",
        ];
        Skip.IfNot(OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture == Architecture.X64);
        Refuses("no real parameter 'k'. The nearest are 'pipe.k'", [.. fit, "k"]);
        Refuses("'pipe.flow' of", [.. fit, "pipe.flow"]);
        Refuses("does not load", [.. fit, "pipe.k"]);
    }

    [Fact]
    public void AnUnusableFileIsRefusedWithItsCause()
    {
        var good = TankUnit.Description(2);
        Refuses("Export it again for co-simulation", "fmu", Packed(good.Replace("<CoSimulation", "<ModelExchange")));
        Refuses(
            "binaries for win32, sparc",
            "fmu",
            Packed(good, "binaries/win32/tank.dll", "binaries/sparc/tank.so"),
            "--simulate"
        );
        Refuses("FMI version '1.0'", "fmu", Packed(good.Replace("\"2.0\"", "\"1.0\"")));
        Refuses("XML entities are refused", "fmu", Packed("<!DOCTYPE a [<!ENTITY b \"c\">]>" + good));
        Refuses(
            "not a plain name",
            "fmu",
            Packed(good.Replace("modelIdentifier=\"tank\"", "modelIdentifier=\"../tank\""))
        );
        Refuses("cannot be read as a zip", "fmu", Write("text.fmu", good));
        foreach (var name in new[] { "../stray", "resources/../../stray", @"..\stray", At("stray") })
        {
            Refuses("outside its folder", "fmu", Packed(good, name));
        }

        // The first entry's unpacked size stands 24 bytes into its record in the archive's directory.
        var bytes = File.ReadAllBytes(Packed(good));
        BitConverter.TryWriteBytes(bytes.AsSpan(bytes.AsSpan().IndexOf("PK\u0001\u0002"u8) + 24), 2_000_000_000);
        File.WriteAllBytes(At("large.fmu"), bytes);
        Refuses("1,000 MB", "fmu", At("large.fmu"));
    }

    private static bool Slowly(bool isMet)
    {
        Thread.Sleep(isMet ? 0 : 100);
        return isMet;
    }

    private static string Read(string path)
    {
        try
        {
            return File.ReadAllText(path);
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            return "";
        }
    }

    private string Build(int version, params string[] defines)
    {
        Program("cc");
        Skip.IfNot(OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture == Architecture.X64);
        var source = Path.Combine(Root, "tests", "Shell.Tests", "Fmus", "unit.c");
        return TankUnit.Build(source, At($"tank{version}{string.Concat(defines)}.fmu"), version, defines);
    }

    private string Packed(string description, params string[] others) =>
        TankUnit.Pack(
            At($"{Guid.NewGuid():N}.fmu"),
            [TankUnit.Text("modelDescription.xml", description), .. others.Select(name => TankUnit.Text(name, "text"))]
        );

    /// <summary>A tank with k = 0.3, a gain of 1.5 and a first level of 2, under an inflow that switches.</summary>
    private string Levels()
    {
        var random = new Random(5);
        double[] times = [.. Enumerable.Range(0, 26).Select(k => 0.4 * k)];
        double[] inflows = [.. times.Select(t => t is > 3 and < 6 ? 2.0 : 0)];
        var levels = new List<double> { 2 };
        Array.ForEach(inflows[..^1], inflow =>
            levels.Add((5 * inflow) + ((levels[^1] - (5 * inflow)) * Math.Exp(-0.12)))
        );
        var measured = levels.Select(level => level + (0.2 * (random.NextDouble() - 0.5)));
        return Write("levels.csv", new Table().With("t", times).With("inflow", inflows).With("level", measured));
    }
}
