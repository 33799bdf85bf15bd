using System.Text.Json;

namespace Calib;

/// <summary>Writes the result folder of work that fits no model: some tables, a summary and perhaps a report.</summary>
internal static class TableFolder
{
    /// <summary>Refuses a folder that cannot take the result, or whose fitted model the result would replace.</summary>
    public static string Check(string folder) =>
        File.Exists(Path.Combine(ResultFolder.Check(folder), ModelFile.Name))
            ? throw new CalibException(
                $"The folder {folder} holds a fitted model, which this would replace. Name another folder."
            )
            : folder;

    /// <summary><paramref name="figures"/> writes further members of summary.json.</summary>
    public static void Write(
        string folder,
        string kind,
        (string Name, Table Table)[] tables,
        IEnumerable<string> warnings,
        IEnumerable<string> notes,
        Dictionary<string, string> settings,
        Func<Report>? report,
        Action<Utf8JsonWriter>? figures = null
    ) =>
        ResultFolder.Write(
            Check(folder),
            files =>
            {
                Array.ForEach(tables, file => files.Add(file.Name, file.Table));
                report?.Invoke().Settings(settings).Save(files);
            },
            json =>
            {
                json.WriteString("kind", kind);
                figures?.Invoke(json);
                json.Put("warnings", Wording.Apply(warnings));
                json.Put("notes", Wording.Apply(notes));
                json.Object("settings", () =>
                    settings.ToList().ForEach(setting => json.WriteString(setting.Key, setting.Value))
                );
            }
        );
}
