using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>The machines' schedules in model.json. Format 1 has none.</summary>
internal static class ScheduleJson
{
    private const string Name = "schedules";

    public static void Write(Utf8JsonWriter json, Schedule[] schedules) =>
        json.Objects(Name, schedules.Select(SimulatorSnapshots.ofSchedule), schedule =>
        {
            json.Put("origin", schedule.Origin);
            json.Objects("histories", schedule.Histories, history =>
            {
                json.WriteString("name", history.Item1.Name);
                json.WriteBoolean("linear", history.Item2.IsLinear);
                Write(json, history.Item1);
            });
            json.Objects("events", schedule.Events, changes =>
            {
                json.WriteString("state", changes.Item1.Name);
                json.WriteBoolean("replaces", changes.Item2);
                Write(json, changes.Item1);
            });
        });

    public static Schedule[] Read(JsonElement json) =>
        json.TryGetProperty(Name, out _) ? json.List(Name, ReadSchedule) : [];

    private static void Write(Utf8JsonWriter json, EntriesSnapshot entries)
    {
        json.Put("times", entries.Times);
        json.Put("values", entries.Values);
    }

    private static Schedule ReadSchedule(JsonElement json)
    {
        var schedule = ScheduleModule.withOrigin(json.Number("origin"), ScheduleModule.empty);
        foreach (var history in json.GetProperty("histories").EnumerateArray())
        {
            var between = history.Flag("linear") ? Between.Linear : Between.Hold;
            schedule = ScheduleModule.withHistory(
                history.Text("name"),
                between,
                history.Numbers("times"),
                history.Numbers("values"),
                schedule
            );
        }

        foreach (var changes in json.GetProperty("events").EnumerateArray())
        {
            schedule = ScheduleModule.withChanges(
                changes.Flag("replaces"),
                changes.Text("state"),
                changes.Numbers("times"),
                changes.Numbers("values"),
                schedule
            );
        }

        return schedule;
    }
}
