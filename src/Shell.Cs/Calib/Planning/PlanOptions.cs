using Calib.Core;

namespace Calib;

/// <summary>What a plan's lengths mean.</summary>
public enum LengthConvention
{
    /// <summary>The l of exp(-d^2 / 2l^2) and of the Matern argument sqrt(2 nu) d / l, as everywhere in Calib.</summary>
    Standard,

    /// <summary>Those of Harari et al. (2018): theta in exp(-d^2 / theta), or phi in the Matern argument 2 sqrt(nu) d / phi.</summary>
    Harari,
}

/// <summary>Two of a simulator's lengths, a target accuracy and a number of runs, from which a plan finds the third.</summary>
public sealed record PlanOptions
{
    /// <summary>The kernel of each input, in a product. The default is the pilot's, or <c>matern52</c>.</summary>
    public string? Kernel { get; init; }

    /// <summary>Each input's length, as a share of its range. With <see cref="LongestLengths"/>, these are the shortest.</summary>
    public IReadOnlyList<double>? Lengths { get; init; }

    /// <summary>For a robust plan, the other end of the range on which each length is uniform.</summary>
    public IReadOnlyList<double>? LongestLengths { get; init; }

    /// <summary>An emulator of a few runs, which gives the lengths and the kernel.</summary>
    public Emulator? Pilot { get; init; }

    /// <summary>The number of inputs, where all have one length.</summary>
    public int? Dimensions { get; init; }

    /// <summary>The root average unexplained variability (RAUV) to reach: the typical predictive sd over the field's sd.</summary>
    public double? Target { get; init; }

    /// <summary>The runs that can be afforded.</summary>
    public int? Runs { get; init; }

    /// <summary>A design whose own RAUV is wanted.</summary>
    public Table? Design { get; init; }

    /// <summary>The ranges of the design's or the pilot's inputs. The default is the pilot's runs' ranges, or 0 to 1.</summary>
    public IReadOnlyList<InputRange> Ranges { get; init; } = [];

    /// <summary>What the lengths mean, both given and found.</summary>
    public LengthConvention Convention { get; init; }

    /// <summary>The probability that a robust plan's runs suffice. The default is 0.95.</summary>
    public double? Quantile { get; init; }

    /// <summary>The most draws of the lengths for a robust plan.</summary>
    public int Draws { get; init; } = 10000;

    /// <summary>The seed of those draws, and of the report's sample paths.</summary>
    public int Seed { get; init; } = 1;
}

/// <summary>A product kernel with its lengths as shares of the inputs' ranges, as the user or a pilot emulator gives it.</summary>
/// <param name="Kernel">The kernel of each input.</param>
/// <param name="Lengths">In the standard convention; null if none are given.</param>
/// <param name="Ranges">The ranges given, or the pilot's.</param>
/// <param name="Notes">What was assumed.</param>
internal sealed record Roughness(Kernel Kernel, double[]? Lengths, InputRange[] Ranges, string[] Notes)
{
    public static double Standard(Kernel kernel, LengthConvention convention, double length) =>
        convention == LengthConvention.Harari && length > 0 ? SampleSize.lengthOfHarari(kernel, length) : length;

    public static Roughness Of(
        string? kernelName,
        IReadOnlyList<double>? lengths,
        LengthConvention convention,
        Emulator? pilot,
        IReadOnlyList<InputRange> ranges,
        int? inputs
    )
    {
        if (pilot is null)
        {
            var kernel = kernelName is "auto"
                ? throw new CalibException(
                    "There are no runs yet to choose a kernel by. Name one, such as matern52, or give a [[pilot]] emulator."
                )
                : KernelModule.parse(kernelName ?? "matern52").OrThrow();
            if (kernel.Equals(KernelModule.parse("power-exponential").OrThrow()))
            {
                throw new CalibException("The kernel needs its power here, as in power-exponential(1.9).");
            }

            var each =
                lengths is [var one] && inputs is > 1 and <= 200 ? Enumerable.Repeat(one, inputs.Value) : lengths;
            return new(kernel, each?.Select(length => Standard(kernel, convention, length)).ToArray(), [.. ranges], []);
        }

        if (kernelName is not null || lengths is not null)
        {
            throw new CalibException(
                "A pilot emulator gives the kernel and the lengths. Leave out [[kernel]] and [[lengths]]."
            );
        }

        if (pilot.Surfaces is not [{ Surface.Process: var process }])
        {
            throw new CalibException(
                "A pilot must emulate one response, and no time series. Fit one for the response that is hardest to predict."
            );
        }

        if (pilot.InputScales.Any(scale => !scale.IsLinear))
        {
            throw new CalibException(
                "A pilot's inputs must all be numbers on their own scale. Emulate it with [[scale linear]] and without categories, or give [[lengths]]."
            );
        }

        var (field, spans) = (
            process.Field,
            pilot.Inputs.Zip(pilot.Seen, (name, seen) => new InputRange(name, seen.Min(), seen.Max())).ToArray()
        );
        if (ranges.FirstOrDefault(range => range.Log || !pilot.Inputs.Contains(range.Name)) is { } unfit)
        {
            throw new CalibException(
                $"The pilot's lengths are along {Words.Listed(pilot.Inputs)} on a linear scale, so they do not suit the range of {Words.Quoted(unfit.Name)}. Correct it, or give [[lengths]]."
            );
        }

        InputRange[] used =
        [
            .. ranges,
            .. spans.Where(span => span.Low < span.High && ranges.All(range => range.Name != span.Name)),
        ];
        double[] shares =
        [
            .. used.Select(range =>
                Math.Min(1e9, field.Lengths[pilot.Inputs.ToList().IndexOf(range.Name)] / (range.High - range.Low))
            ),
        ];
        var isProduct =
            KernelModule.isSeparable(field.Kernel) || field.Kernel.Equals(KernelModule.gaussian) || used.Length == 1;
        return new(
            field.Kernel,
            shares,
            used,
            [
                $"The pilot gives the kernel {field.Kernel} and the lengths {Words.Listed(used.Zip(shares, (range, share) => $"{range.Name} {Words.Show(share)}"))}, as shares of the ranges.",
                $"A RAUV is a share of the pilot's field.sd, {Words.Show(field.Sd)}; the response's own sd is {Words.Show(process.Response.Sd())}.",
                .. isProduct
                    ? []
                    : new[]
                    {
                        "The pilot's kernel is of the scaled distance, and here it is taken as a product, which needs fewer runs. Fit the pilot with [[separable]] for a figure that applies as it stands.",
                    },
            ]
        );
    }
}
