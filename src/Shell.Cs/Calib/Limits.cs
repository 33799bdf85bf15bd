namespace Calib;

/// <summary>Sizes past which input is refused before anything is allocated for it.</summary>
internal static class Limits
{
    public const int FileBytes = 500_000_000;
    public const int ModelBytes = 2_000_000_000;
    public const int LineBytes = 1_000_000;
    public const int Rows = 5_000_000;
    public const int Columns = 2_000;
    public const int Cells = 40_000_000;
    public const int GridPoints = 5_000_000;

    /// <summary>Past this many distinct runs and field inputs, the tool emulates the runs first unless told to sample jointly.</summary>
    public const int JointPointsUnasked = 300;
}
