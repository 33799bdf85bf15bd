namespace Calib;

/// <summary>What a label says that its row is.</summary>
internal enum SummaryWord
{
    None,

    /// <summary>A label with such a word among others, as in "b1 Total".</summary>
    Partial,
    Total,
    Mean,

    /// <summary>Another statistic. Some of their names, such as Max, are also people's or machines'.</summary>
    Other,
}

/// <summary>What spreadsheets and people call the rows that sum up others.</summary>
internal static class SummaryWords
{
    private const int LongestLabel = 40;

    private static readonly HashSet<string> Totals = Set(
        "total totals subtotal subtotals grandtotal sum overall summe gesamt gesamtsumme gesamtergebnis zwischensumme "
            + "ergebnis insgesamt totalgénéral soustotal somme totale somma suma soma totalgeneral totalgeral totaal "
            + "eindtotaal som summa totalt yhteensä razem celkem összesen toplam итого итог всего сумма σύνολο 合计 总计 "
            + "小计 總計 合計 総計 小計 합계 총계 المجموع"
    );
    private static readonly HashSet<string> Means = Set(
        "average avg mean mittelwert mittel durchschnitt moyenne media média promedio gemiddelde medel medelvärde "
            + "keskiarvo średnia průměr átlag ortalama среднее 平均 平均值 평균"
    );
    private static readonly HashSet<string> Others = Set(
        "sd std stdev stddev standarddeviation stabw standardabweichung écarttype variance var median min minimum max "
            + "maximum count anzahl sem cv"
    );

    public static SummaryWord Of(string label)
    {
        if (label.Length is < 2 or > LongestLabel)
        {
            return SummaryWord.None;
        }

        var lower = label.ToLowerInvariant();
        var whole = string.Concat(lower.Where(char.IsLetterOrDigit));
        return Totals.Contains(whole) ? SummaryWord.Total
            : Means.Contains(whole) ? SummaryWord.Mean
            : Others.Contains(whole) ? SummaryWord.Other
            : lower.Split(' ', '_', '-', ':', '(', ')').Any(word => Totals.Contains(word) || Means.Contains(word))
                ? SummaryWord.Partial
            : SummaryWord.None;
    }

    private static HashSet<string> Set(string words) => [.. words.Split(' ')];
}
