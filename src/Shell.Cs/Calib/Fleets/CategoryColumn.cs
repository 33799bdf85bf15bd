using Calib.Core;

namespace Calib;

/// <summary>A column of categories, for each of which a parameter has a value. The core knows them by their places.</summary>
/// <param name="Name">The column.</param>
/// <param name="Labels">The categories.</param>
/// <param name="OfMachines">Each machine's place among them, where no machine has rows in two.</param>
internal sealed record CategoryColumn(string Name, string[] Labels, Dictionary<string, double>? OfMachines = null)
{
    public static CategoryColumn[] Of(Core.Simulator simulator) =>
        [.. simulator.Categories.Select(split => new CategoryColumn(split.Item1, [.. split.Item2]))];

    public CategoryColumn In(FleetSnapshot fleet)
    {
        var pairs = fleet.Machine.Zip(fleet.Columns.First(column => column.Item1 == Name).Item2).Distinct().ToArray();
        return pairs.Length == fleet.Labels.Length
            ? this with
            {
                OfMachines = pairs.ToDictionary(pair => fleet.Labels[pair.First], pair => pair.Second),
            }
            : this;
    }

    /// <summary>The table with this column as places. Where it is absent, each machine has the category of its data.</summary>
    public Table Encoded(Table table, string? machine)
    {
        if (
            table.Find(Name) is null
            && OfMachines is not null
            && machine is not null
            && table.Find(machine) is not null
        )
        {
            double Own(string label) =>
                OfMachines.TryGetValue(label, out var place) ? place
                : CellText.LacksLabel(label) ? double.NaN
                : throw new CalibException(
                    $"The fit never saw {Words.Quoted(label)}, so it needs a value of {Name}: {Words.Briefly(Labels)}."
                );
            return table.With(Name, table.Text(machine).Select(Own));
        }

        var places = Labels.Index().ToDictionary(label => label.Item, label => (double)label.Index);
        double Place(string label, int row) =>
            places.TryGetValue(label, out var place) ? place
            : CellText.LacksLabel(label) ? double.NaN
            : throw new CalibException(
                $"{table.Place(row)}, column {Words.Quoted(Name)}: the fit has no category {Words.Quoted(label)}. It has {Words.Briefly(Labels)}."
            );
        return table.With(table[Name].Name, table.Text(Name).Select(Place));
    }

    /// <summary>The labels again, of complete rows that were <see cref="Encoded"/>.</summary>
    public Column Decoded(Table rows) =>
        new(rows[Name].Name, null, Array.ConvertAll(rows.Numbers(Name), place => Labels[(int)place]));
}
