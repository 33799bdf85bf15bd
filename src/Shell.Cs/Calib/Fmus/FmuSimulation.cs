namespace Calib;

/// <summary>
/// One simulation of an instance, in the standard's order: set, initialise, and then read, set the inputs and step.
/// Nothing is read between setting an input and the next step, which the standard forbids.
/// </summary>
internal sealed class FmuSimulation(FmuDescription description, FmuInstance instance, FmuRequest request)
{
    /// <summary>Derivatives are differences of simulations, so those need more figures than a plot does.</summary>
    private const double Tolerance = 1e-8;

    /// <summary>Two times within this share of a step are one.</summary>
    private const double Coincident = 1e-7;

    private readonly FmuVariable[] _outputs = Array.ConvertAll(request.Outputs, name => description[name]);
    private readonly double _start = description.StartTime;
    private readonly double _slack = Coincident * request.Step;

    /// <summary>For each history, the count of its entries up to the present.</summary>
    private readonly int[] _passed = new int[request.Histories.Length];

    /// <summary>What each variable or array was last set to.</summary>
    private readonly Dictionary<(string, uint), double[]> _held = [];

    /// <summary>Every output at each time that was reached.</summary>
    public List<double> Values { get; } = [];

    public void Run()
    {
        var steps = Math.Ceiling(((request.Times[^1] - _start) / request.Step) - Coincident);
        for (var k = 0; k < request.Names.Length; k++)
        {
            Set(request.Names[k], request.Values[k]);
        }

        var tolerance = Math.Min(Tolerance, description.Tolerance is > 0 and var own ? own : Tolerance);
        instance.EnterInitialization(tolerance, _start, _start + ((steps + 1) * request.Step));
        SetInputs(_start, _start);
        instance.Call("ExitInitializationMode");
        if (description.HasFixedStep)
        {
            StepEvenly();
        }
        else
        {
            StepToEachTime();
        }

        instance.Call("Terminate");
    }

    private double[] Outputs() => Array.ConvertAll(_outputs, instance.Get);

    private void Set(string name, double value)
    {
        var variable = description[name];
        var key = (variable.Type, variable.Reference);
        if (_held.TryGetValue(key, out var values) && values[variable.Entry] == value)
        {
            return;
        }

        _held[key] = values ??= [.. variable.Starts];
        values[variable.Entry] = value;
        instance.Set(variable, values);
    }

    private void Pass(double time)
    {
        for (var k = 0; k < _passed.Length; k++)
        {
            var times = request.Histories[k].Times;
            while (_passed[k] < times.Length && times[_passed[k]] <= time + _slack)
            {
                _passed[k]++;
            }
        }
    }

    /// <summary>An input is constant over a step, so a linear history gives its value at the middle.</summary>
    private void SetInputs(double from, double until)
    {
        var middle = 0.5 * (from + until);
        Pass(middle);
        for (var k = 0; k < _passed.Length; k++)
        {
            var (name, times, values, isLinear) = request.Histories[k];
            var after = _passed[k];
            var value = values[Math.Max(0, after - 1)];
            if (isLinear && after > 0 && after < times.Length && description[name].IsReal)
            {
                value += (values[after] - value) * (middle - times[after - 1]) / (times[after] - times[after - 1]);
            }

            Set(name, value);
        }
    }

    /// <summary>Steps end at the multiples of the step, at the times wanted, and where a history turns.</summary>
    private void StepToEachTime()
    {
        var time = _start;
        foreach (var wanted in request.Times)
        {
            while (wanted - time > _slack)
            {
                var until =
                    _start + ((Math.Floor(((time - _start) / request.Step) + (2 * Coincident)) + 1) * request.Step);
                Pass(time);
                for (var k = 0; k < _passed.Length; k++)
                {
                    var times = request.Histories[k].Times;
                    until = _passed[k] < times.Length ? Math.Min(until, times[_passed[k]]) : until;
                }

                until = until > wanted - _slack ? wanted : until;
                SetInputs(time, until);
                instance.Step(time, until - time);
                time = until;
            }

            Values.AddRange(Outputs());
        }
    }

    /// <summary>Every step is the same. A time between two steps is read off the line that joins them.</summary>
    private void StepEvenly()
    {
        var taken = 0L;
        double[] before = [];
        foreach (var wanted in request.Times)
        {
            var place = (wanted - _start) / request.Step;
            for (; taken < place - Coincident; taken++)
            {
                var time = _start + (taken * request.Step);
                before = taken + 1 >= place - Coincident ? Outputs() : before;
                SetInputs(time, time + request.Step);
                instance.Step(time, request.Step);
            }

            var back = taken - place;
            Values.AddRange(
                Outputs().Select((value, k) => back > Coincident ? value + (back * (before[k] - value)) : value)
            );
        }
    }
}
