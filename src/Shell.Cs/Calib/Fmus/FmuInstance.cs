using System.Runtime.InteropServices;

namespace Calib;

/// <summary>A call that an FMU refused. After a fatal one, the standard allows no other in that process.</summary>
internal sealed class FmuCallException(string message, bool isFatal) : Exception(message)
{
    public bool IsFatal => isFatal;
}

/// <summary>The C functions of a loaded FMU, in version 2 or 3 of the standard. It lives in a worker process.</summary>
internal sealed unsafe class FmuInstance(FmuDescription description, string folder, nint library)
{
    // The standard's statuses, after OK and Warning.
    private const int Discard = 2;
    private const int Fatal = 4;
    private const int CoSimulation = 1;

    /// <summary>The FMU's last complaint.</summary>
    private static string? _logged;

    private readonly Dictionary<string, nint> _exports = [];
    private readonly nint _name = Marshal.StringToCoTaskMemUTF8(description.Identifier);
    private readonly nint _token = Marshal.StringToCoTaskMemUTF8(description.Token);
    private readonly nint _resources = Marshal.StringToCoTaskMemUTF8(ResourcesOf(description.Version, folder));
    private readonly nint* _callbacks = Callbacks();
    private nint _handle;

    public bool Exists => _handle != 0;

    public void Instantiate()
    {
        _logged = null;
        if (description.Version == 2)
        {
            var create = (delegate* unmanaged<nint, int, nint, nint, nint*, int, int, nint>)Export("Instantiate");
            _handle = create(_name, CoSimulation, _token, _resources, _callbacks, 0, 0);
        }
        else
        {
            var create = (delegate* unmanaged<
                nint,
                nint,
                nint,
                byte,
                byte,
                byte,
                byte,
                nint,
                nuint,
                nint,
                void*,
                nint,
                nint>)Export("InstantiateCoSimulation");
            delegate* unmanaged<nint, int, nint, nint, void> log = &Log3;
            _handle = create(_name, _token, _resources, 0, 0, 0, 0, 0, 0, 0, log, 0);
        }

        Check(Exists ? 0 : Fatal, "Instantiate");
    }

    public void EnterInitialization(double tolerance, double start, double stop)
    {
        if (description.Version == 2)
        {
            var setUp = (delegate* unmanaged<nint, int, double, double, int, double, int>)Export("SetupExperiment");
            Check(setUp(_handle, 1, tolerance, start, 1, stop), "SetupExperiment");
            Call("EnterInitializationMode");
        }
        else
        {
            var enter = (delegate* unmanaged<nint, byte, double, double, byte, double, int>)Export(
                "EnterInitializationMode"
            );
            Check(enter(_handle, 1, tolerance, start, 1, stop), "EnterInitializationMode");
        }
    }

    /// <summary>Calls a function that takes the instance alone.</summary>
    public void Call(string function) => Check(((delegate* unmanaged<nint, int>)Export(function))(_handle), function);

    public void Step(double time, double length)
    {
        if (description.Version == 2)
        {
            Check(
                ((delegate* unmanaged<nint, double, double, int, int>)Export("DoStep"))(_handle, time, length, 1),
                "DoStep"
            );
            return;
        }

        var step = (delegate* unmanaged<nint, double, double, byte, byte*, byte*, byte*, double*, int>)Export("DoStep");
        byte hasEvent = 0,
            terminates = 0,
            isEarly = 0;
        var reached = time + length;
        Check(step(_handle, time, length, 1, &hasEvent, &terminates, &isEarly, &reached), "DoStep");
        if (terminates != 0)
        {
            throw new FmuCallException($"it ended the simulation itself at time {Words.Show(reached)}", false);
        }
    }

    /// <summary>Sets a variable, or all the entries of its array.</summary>
    public void Set(FmuVariable variable, double[] values)
    {
        var size = FmuValues.SizeOf(variable.Type, description.Version);
        var bytes = new byte[size * values.Length];
        for (var entry = 0; entry < values.Length; entry++)
        {
            FmuValues.Write(variable.Type, values[entry], bytes.AsSpan(entry * size, size));
        }

        Transfer("Set" + variable.Type, variable, bytes);
    }

    public double Get(FmuVariable variable)
    {
        var size = FmuValues.SizeOf(variable.Type, description.Version);
        var bytes = new byte[size * variable.Starts.Length];
        Transfer("Get" + variable.Type, variable, bytes);
        return FmuValues.Read(variable.Type, bytes.AsSpan(variable.Entry * size, size));
    }

    public void Free()
    {
        ((delegate* unmanaged<nint, void>)Export("FreeInstance"))(_handle);
        _handle = 0;
    }

    /// <summary>
    /// Version 2 takes a URI, and version 3 a path that ends in a separator, or null where there are none.
    /// </summary>
    private static string? ResourcesOf(int version, string folder)
    {
        var resources = Path.Combine(folder, "resources");
        return version == 2 ? new Uri(resources).AbsoluteUri
            : Directory.Exists(resources) ? resources + Path.DirectorySeparatorChar
            : null;
    }

    /// <summary>Version 2's logger, allocator and releaser, with no callback for steps and no environment.</summary>
    private static nint* Callbacks()
    {
        var callbacks = (nint*)NativeMemory.AllocZeroed(5, (nuint)sizeof(nint));
        callbacks[0] = (nint)(delegate* unmanaged<nint, nint, int, nint, nint, nint, void>)&Log2;
        callbacks[1] = (nint)(delegate* unmanaged<nuint, nuint, void*>)&Allocate;
        callbacks[2] = (nint)(delegate* unmanaged<void*, void>)&Release;
        return callbacks;
    }

    [UnmanagedCallersOnly]
    private static void* Allocate(nuint count, nuint size) => NativeMemory.AllocZeroed(count, size);

    [UnmanagedCallersOnly]
    private static void Release(void* memory) => NativeMemory.Free(memory);

    /// <summary>
    /// The message is a format for printf. Only a lone %s is filled in, where its argument is sure to be found.
    /// </summary>
    [UnmanagedCallersOnly]
    private static void Log2(nint environment, nint name, int status, nint category, nint format, nint first)
    {
        var text = Marshal.PtrToStringUTF8(format);
        var isFilled = text == "%s" && RuntimeInformation.ProcessArchitecture == Architecture.X64;
        _logged =
            status < Discard ? _logged
            : isFilled ? Marshal.PtrToStringUTF8(first)
            : text;
    }

    [UnmanagedCallersOnly]
    private static void Log3(nint environment, int status, nint category, nint message) =>
        _logged = status < Discard ? _logged : Marshal.PtrToStringUTF8(message);

    private void Transfer(string function, FmuVariable variable, byte[] bytes)
    {
        var reference = variable.Reference;
        fixed (byte* values = bytes)
        {
            var status =
                description.Version == 2
                    ? ((delegate* unmanaged<nint, uint*, nuint, byte*, int>)Export(function))(
                        _handle,
                        &reference,
                        1,
                        values
                    )
                    : ((delegate* unmanaged<nint, uint*, nuint, byte*, nuint, int>)Export(function))(
                        _handle,
                        &reference,
                        1,
                        values,
                        (nuint)variable.Starts.Length
                    );
            Check(status, function);
        }
    }

    private nint Export(string function)
    {
        if (!_exports.TryGetValue(function, out var address))
        {
            _exports[function] = NativeLibrary.TryGetExport(library, $"fmi{description.Version}{function}", out address)
                ? address
                : throw new FmuCallException($"its library has no function fmi{description.Version}{function}", true);
        }

        return address;
    }

    private void Check(int status, string function)
    {
        if (status >= Discard)
        {
            var said = _logged is null ? "" : $", saying {Words.Quoted(_logged.Trim())}";
            _logged = null;
            throw new FmuCallException($"fmi{description.Version}{function} failed{said}", status >= Fatal);
        }
    }
}
