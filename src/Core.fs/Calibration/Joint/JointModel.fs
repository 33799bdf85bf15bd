namespace Calib.Core

/// The model of Kennedy and O'Hagan (2001): one Gaussian process for the simulator, one for its discrepancy, and
/// noise, with every parameter sampled jointly.
[<NoEquality; NoComparison>]
type JointModel =
    internal
        {
            Kernel: Kernel
            /// What the discrepancy depends on. None for the inputs that the field and the runs share.
            Inputs: string[] option
            Fbc: bool
            /// The first entry for a name counts.
            Priors: (string * Prior)[]
            Starts: (string * float)[]
            Sampling: Sampling
            Seed: int
        }

/// Makes `JointModel` values. Names are checked against the data when the model is fitted.
[<RequireQualifiedAccess>]
module JointModel =
    /// Power-exponential correlations with a power for each input, and weak priors that follow the runs' scale.
    let standard: JointModel =
        { Kernel = Kernel.separable Kernel.freePower
          Inputs = None
          Fbc = false
          Priors = [||]
          Starts = [||]
          Sampling = Sampling.standard
          Seed = 1 }

    /// The priors, names and scales of the FBC package's vignette, where nothing else is set.
    let fbc (model: JointModel) : JointModel = { model with Fbc = true }

    /// The kernel of both processes. A power-exponential kernel is always a product over the inputs here.
    let withKernel (kernel: Kernel) (model: JointModel) : JointModel =
        match kernel.Shape with
        | KernelShape.FreePower
        | KernelShape.PowerExponential _ -> { model with Kernel = Kernel.separable kernel }
        | _ -> { model with Kernel = kernel }

    /// The field's columns that the discrepancy depends on. With none, the model has no discrepancy.
    let withInputs (inputs: string seq) (model: JointModel) : JointModel =
        { model with Inputs = Some(Array.distinct (Array.ofSeq inputs)) }

    /// The prior of a parameter, of a hyperparameter such as `noise.sd` or `thetaS2`, or of a class such as
    /// `field.length` or `thetaS`.
    let withPrior (name: string) (prior: Prior) (model: JointModel) : JointModel =
        { model with Priors = Array.append [| name, prior |] model.Priors }

    /// The value at which every chain starts, for one quantity or a class.
    let withStart (name: string) (value: float) (model: JointModel) : JointModel =
        { model with Starts = Array.append [| name, value |] model.Starts }

    /// Sets up the chains.
    let withSampling (sampling: Sampling) (model: JointModel) : JointModel = { model with Sampling = sampling }

    /// The seed of everything random. The default is 1.
    let withSeed (seed: int) (model: JointModel) : JointModel = { model with Seed = seed }
