namespace Calib;

/// <summary>The top of a biofilm over a grid on the box's floor. The grid is laid once, so that frames can be compared.</summary>
internal sealed class Surface
{
    private const int MostCells = 1024;
    private readonly int _across,
        _along;
    private readonly double[] _tops;
    private readonly List<int> _raised = [];

    public Surface(DumpBox box, double width, bool given)
    {
        int Cells(int axis) =>
            Math.Round(box.EdgeLength(axis) / width) is var count && count > MostCells && given
                ? throw new CalibException(
                    $"A cell width of {Words.Show(width)} makes more than {MostCells} cells along the box. Give a wider [[cell]]."
                )
                : (int)Math.Clamp(count, 1, MostCells);
        (_across, _along) = (Cells(0), Cells(1));
        _tops = new double[_across * _along];
    }

    public void Raise(DumpBox box, Triple place, double top)
    {
        var scaled = box.Scaled(place);
        var cell = (Index(scaled.X, _across, box.IsPeriodic(0)) * _along) + Index(scaled.Y, _along, box.IsPeriodic(1));
        if (top > _tops[cell])
        {
            if (_tops[cell] == 0)
            {
                _raised.Add(cell);
            }

            _tops[cell] = top;
        }
    }

    /// <summary>The mean of the cells' tops and their root mean square about it, with bare cells at 0. Leaves the floor bare.</summary>
    public (double Height, double Roughness) Take()
    {
        var mean = _raised.Sum(cell => _tops[cell]) / _tops.Length;
        var squares = (_tops.Length - _raised.Count) * mean * mean;
        foreach (var cell in _raised)
        {
            squares += (_tops[cell] - mean) * (_tops[cell] - mean);
            _tops[cell] = 0;
        }

        _raised.Clear();
        return (mean, Math.Sqrt(squares / _tops.Length));
    }

    private static int Index(double scaled, int count, bool periodic) =>
        Math.Clamp((int)((periodic ? scaled - Math.Floor(scaled) : scaled) * count), 0, count - 1);
}
