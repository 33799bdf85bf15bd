namespace Calib.Core

/// One value of a field's hyperparameters.
[<NoEquality; NoComparison>]
type internal FieldParameters = { Kernel: Kernel; Sd: float; Lengths: float[] }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FieldParameters =
    /// A field's sd, a length for each input, and the kernel's power where that is inferred.
    let declare (owner: Owner) (name: string) (inputs: string[]) (kernel: Kernel) : Declaration<FieldParameters> =
        let lengths =
            Priors.lengthNames name inputs
            |> Array.mapi (fun input -> Declaration.scalar owner (Role.Length input))
        let shaped =
            if Kernel.hasFreePower kernel then
                Declaration.scalar owner Role.Power (name + ".power")
                |> Declaration.map (fun power -> Kernel.withPower (min 2.0 power) kernel)
            else
                Declaration.constant kernel
        Declaration.map3
            (fun sd lengths kernel -> { Kernel = kernel; Sd = sd; Lengths = lengths })
            (Declaration.scalar owner Role.Sd (name + ".sd"))
            (Declaration.all lengths)
            shaped
