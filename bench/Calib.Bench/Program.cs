using Calib.Bench;

// The first argument is the calib tool. The rest name the benchmarks to run; without any, all of them run.
var all = typeof(IBenchmark)
    .Assembly.GetTypes()
    .Where(type => type is { IsClass: true, IsAbstract: false } && type.IsAssignableTo(typeof(IBenchmark)))
    .Select(type => (IBenchmark)Activator.CreateInstance(type)!)
    .OrderBy(benchmark => benchmark.Name)
    .ToArray();
if (args.Length == 0 || args[1..].Except(all.Select(benchmark => benchmark.Name)).Any())
{
    Console.Error.WriteLine(
        $"Usage: bench/run [NAME...], with names from: {string.Join(", ", all.Select(benchmark => benchmark.Name))}"
    );
    return 2;
}

var failed = false;
foreach (var benchmark in all.Where(benchmark => args.Length == 1 || args.Contains(benchmark.Name)))
{
    Console.WriteLine($"\n== {benchmark.Name}");
    using var bench = new Bench(Path.GetFullPath(args[0]));
    try
    {
        benchmark.Run(bench);
    }
    catch (Exception failure) when (failure is InvalidOperationException or IOException)
    {
        Console.WriteLine($"Not measured: {failure.Message}");
        failed = true;
    }
}

return failed ? 1 : 0;
