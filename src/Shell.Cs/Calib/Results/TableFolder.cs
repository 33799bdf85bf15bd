namespace Calib;

/// <summary>Writes the result folder of work that fits no model: some tables, a summary and perhaps a report.</summary>
internal static class TableFolder
{
    public static void Write(string folder, string kind, (string Name, Table Table)[] tables, IEnumerable<string> warnings, IEnumerable<string> notes, Dictionary<string, string> settings, Func<Report>? report) =>
        ResultFolder.Write(
            folder,
            files =>
            {
                Array.ForEach(tables, file => files.Add(file.Name, file.Table));
                report?.Invoke().Settings(settings).Save(files);
            },
            json =>
            {
                json.WriteString("kind", kind);
                json.Put("warnings", warnings);
                json.Put("notes", notes);
                json.Object("settings", () => settings.ToList().ForEach(setting => json.WriteString(setting.Key, setting.Value)));
            });
}
