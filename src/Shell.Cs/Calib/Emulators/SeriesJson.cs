using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A dynamic emulator's part of model.json.</summary>
internal static class SeriesJson
{
    private static readonly Dynamics[] Methods =
    [
        Dynamics.Step,
        Dynamics.TimeInput,
        Dynamics.MultiOutput,
        Dynamics.PerStep,
    ];

    public static void Write(Utf8JsonWriter json, SeriesSnapshot model)
    {
        var data = model.Training;
        json.WriteString("method", DynamicEmulator.name(model.Dynamics));
        json.WriteString("time", data.TimeName);
        json.Put("inputs", data.DriverCoding.InputNames);
        json.Scales(data.DriverCoding);
        json.Put("logged", data.StateNames.Where((_, k) => data.Logged[k]));
        json.Put("forcing", data.DriverNames.Where((_, k) => data.Forcing[k]));
        json.Put("states", data.StateNames);
        json.Objects("runs", data.Series, run =>
        {
            json.WriteString("label", run.RunLabel);
            json.Put("times", run.Times);
            json.Put("inputs", run.Drivers.Select((values, k) => data.Forcing[k] ? values : values[..1]));
            json.Put("states", run.States);
        });
        json.Objects("heldOut", model.Held, held =>
        {
            json.Put("runs", held.HeldRuns);
            json.Put("columns", [held.HeldTimes, held.Actual, held.Expected, held.Spreads, held.Lowers, held.Uppers]);
        });
        switch (model.Form)
        {
            case DynamicForm.Timed form:
                json.Objects("surfaces", form.timed, json.Members);
                break;
            case DynamicForm.Sliced form:
                json.Objects("slices", form.sliced, slices =>
                {
                    json.Put("times", slices.SliceTimes);
                    json.Objects("surfaces", slices.Surfaces, json.Members);
                });
                break;
            case DynamicForm.Stepped form:
                json.Object("step", () => WriteStep(json, form.stepped));
                break;
        }
    }

    public static SeriesSnapshot Read(JsonElement json)
    {
        var (inputs, method) = (
            json.Coding(json.Texts("inputs")),
            Methods.First(one => DynamicEmulator.name(one) == json.Text("method"))
        );
        var runs = json.List("runs", run =>
            run.Numbers("times") is var times
                ? new TimeSeries(
                    run.Text("label"),
                    times,
                    [
                        .. run.Rows("inputs")
                            .Select(values => values.Length == 1 ? [.. times.Select(_ => values[0])] : values),
                    ],
                    run.Rows("states")
                )
                : null!
        );
        var form =
            method.IsStep ? DynamicForm.NewStepped(ReadStep(json.GetProperty("step")))
            : method.IsTimeInput ? DynamicForm.NewTimed(json.List("surfaces", ProcessJson.Surface))
            : DynamicForm.NewSliced(
                json.List("slices", slices => new Slices(
                    slices.Numbers("times"),
                    slices.List("surfaces", ProcessJson.Surface)
                ))
            );
        return new SeriesSnapshot(
            method,
            new SeriesSet(
                timeName: json.Text("time"),
                driverCoding: inputs,
                stateNames: json.Texts("states"),
                logged:
                [
                    .. json.Texts("states")
                        .Select(name => json.TryGetProperty("logged", out _) && json.Texts("logged").Contains(name)),
                ],
                forcing:
                [
                    .. InputCodingModule.columnNames(inputs).Select(name => json.Texts("forcing").Contains(name)),
                ],
                series: runs
            ),
            form,
            json.List("heldOut", held =>
                held.Rows("columns") is [var times, var actual, var means, var sds, var lowers, var uppers]
                    ? new HeldOut(
                        heldRuns: held.Integers("runs"),
                        heldTimes: times,
                        actual: actual,
                        expected: means,
                        spreads: sds,
                        lowers: lowers,
                        uppers: uppers
                    )
                    : throw new FormatException("columns")
            )
        );
    }

    private static void WriteStep(Utf8JsonWriter json, StepModel step)
    {
        json.Put("firstTime", step.FirstTime);
        json.Put("interval", step.Interval);
        json.WriteBoolean("clocked", step.Clocked);
        json.Objects("laws", step.Laws, law =>
        {
            json.WriteBoolean("onLogs", law.OnLogs);
            json.Object("change", () => json.Members(law.Change));
            if (law.Opening?.Value is { } opening)
            {
                json.Object("opening", () => json.Members(opening));
            }

            json.Put("openingMean", law.OpeningMean);
            json.Put("openingSd", law.OpeningSd);
        });
        json.Put("mixing", step.Mixing);
        json.WriteNumber("paths", step.Paths);
        json.WriteNumber("seed", step.PathSeed);
    }

    private static StepModel ReadStep(JsonElement json) =>
        new(
            firstTime: json.Number("firstTime"),
            interval: json.Number("interval"),
            clocked: json.Flag("clocked"),
            laws: json.List("laws", law => new StateLaw(
                onLogs: law.Flag("onLogs"),
                change: law.GetProperty("change").Surface(),
                opening: Interop.Optional(law.TryGetProperty("opening", out var opening) ? opening.Surface() : null),
                openingMean: law.Number("openingMean"),
                openingSd: law.Number("openingSd")
            )),
            mixing: json.Rows("mixing"),
            paths: json.Integer("paths"),
            pathSeed: json.Integer("seed")
        );
}
