namespace Calib;

/// <summary>Sizes past which input is refused before anything is allocated for it.</summary>
internal static class Limits
{
    public const int FileBytes = 500_000_000;
    public const int Rows = 5_000_000;
    public const int Columns = 2_000;
    public const int Cells = 40_000_000;
    public const int GridPoints = 5_000_000;
}
