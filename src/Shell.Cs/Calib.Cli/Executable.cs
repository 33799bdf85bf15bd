using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;

namespace Calib.Cli;

/// <summary>
/// This program's own files. Native code is compiled for one set of instructions, so the native tool is two files:
/// one for AVX2, and its twin for AVX-512, whose name ends in <see cref="Twin"/>.
/// </summary>
internal static class Executable
{
    private const string Twin = "-avx512";

    /// <summary>The bits of AVX-512 F, DQ, CD, BW and VL in CPUID leaf 7: together, x86-64-v4.</summary>
    private const int Avx512Bits = (1 << 16) | (1 << 17) | (1 << 28) | (1 << 30) | (1 << 31);

    /// <summary>The words that start this very program, on any node of a cluster: so never the twin.</summary>
    public static string[] Self
    {
        get
        {
            var path = Environment.ProcessPath ?? "dotnet";
            if (!RuntimeFeature.IsDynamicCodeCompiled)
            {
                return [path.EndsWith(Twin, StringComparison.Ordinal) ? path[..^Twin.Length] : path];
            }

            var assembly = typeof(Executable).Assembly;
            var library = Path.Combine(AppContext.BaseDirectory, $"{assembly.GetName().Name}.dll");
            return Path.GetFileNameWithoutExtension(path) == "dotnet" ? [path, library]
                : System.Reflection.Assembly.GetEntryAssembly() == assembly ? [path]
                : ["dotnet", library];
        }
    }

    /// <summary>Turns this process into the twin, if the processor can run it. Where that fails, it carries on.</summary>
    public static void SwitchToAvx512(string[] arguments)
    {
        if (
            !RuntimeFeature.IsDynamicCodeCompiled
            && !Avx512F.IsSupported
            && Environment.GetEnvironmentVariable("DOTNET_EnableAVX512") != "0"
            && HasAvx512()
        )
        {
            var twin = Environment.ProcessPath + Twin;
            string?[] words = [twin, .. arguments, null];
            var texts = Array.ConvertAll(words, Marshal.StringToCoTaskMemUTF8);
            _ = Execute(texts[0], texts);
        }
    }

    /// <summary>The processor has the instructions, and the system saves state up to the last of their registers.</summary>
    private static bool HasAvx512()
    {
        if (!X86Base.IsSupported || (X86Base.CpuId(7, 0).Ebx & Avx512Bits) != Avx512Bits)
        {
            return false;
        }

        var (size, offset, _, _) = X86Base.CpuId(0xD, 7);
        return size > 0 && X86Base.CpuId(0xD, 0).Ebx >= offset + size;
    }

    [DllImport("libc", EntryPoint = "execv")]
    private static extern int Execute(nint path, nint[] arguments);
}
