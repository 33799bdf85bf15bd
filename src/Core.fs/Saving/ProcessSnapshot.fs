namespace Calib.Core

/// A field's hyperparameters.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal FieldSnapshot = { Kernel: Kernel; Sd: float; Lengths: float[]; Noise: float; Jitter: float }

/// A Gaussian process of one response: its `Sites`, `TrendBasis` and hyperparameters, from which it is factored again.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal ProcessSnapshot =
    { Points: float[][]
      Response: float[]
      Known: float[]
      Shares: float[]
      Scatter: float[]
      Repeats: float[]
      Centres: float[]
      HalfSpans: float[]
      Terms: int[][]
      Field: FieldSnapshot
      Neighbours: int
      Inducing: int
      Uncertainty: float[][] }

/// A `ResponseSurface`.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal SurfaceSnapshot =
    { Process: ProcessSnapshot
      NoiseVariance: float
      LogVariance: ProcessSnapshot option
      Unexplained: float
      Freedom: float
      Widening: float
      GuardsFaces: bool }

/// The parts that the snapshots of emulators and maps share.
[<RequireQualifiedAccess>]
module internal ProcessSnapshots =
    let ofField (field: Field) : FieldSnapshot =
        { Kernel = field.Kernel
          Sd = field.Sd
          Lengths = field.Lengths
          Noise = field.Noise
          Jitter = field.Jitter }

    let toField (saved: FieldSnapshot) : Field =
        { Kernel = saved.Kernel
          Sd = saved.Sd
          Lengths = saved.Lengths
          Noise = saved.Noise
          Jitter = saved.Jitter }

    let ofProcess (fitted: GaussianProcess) : ProcessSnapshot =
        { Points = fitted.Sites.Points
          Response = fitted.Sites.Responses[0]
          Known = fitted.Sites.Known
          Shares = fitted.Sites.Shares
          Scatter = fitted.Sites.Scatter[0]
          Repeats = fitted.Sites.Repeats
          Centres = fitted.Basis.Centres
          HalfSpans = fitted.Basis.HalfSpans
          Terms = fitted.Basis.Terms
          Field = ofField fitted.Field
          Neighbours = fitted.Neighbours
          Inducing = fitted.Inducing
          Uncertainty = fitted.Uncertainty }

    let toProcess (saved: ProcessSnapshot) : GaussianProcess =
        { Sites =
            { Points = saved.Points
              Responses = [| saved.Response |]
              Known = saved.Known
              Shares = saved.Shares
              Scatter = [| saved.Scatter |]
              Repeats = saved.Repeats }
          Basis = { Centres = saved.Centres; HalfSpans = saved.HalfSpans; Terms = saved.Terms }
          Field = toField saved.Field
          Neighbours = saved.Neighbours
          Inducing = saved.Inducing
          Uncertainty = saved.Uncertainty }

    let ofSurface (surface: ResponseSurface) : SurfaceSnapshot =
        { Process = ofProcess surface.Process
          NoiseVariance = surface.NoiseVariance
          LogVariance = Option.map ofProcess surface.LogVariance
          Unexplained = surface.Unexplained
          Freedom = surface.Freedom
          Widening = surface.Widening
          GuardsFaces = surface.GuardsFaces }

    let toSurface (saved: SurfaceSnapshot) : ResponseSurface =
        { Process = toProcess saved.Process
          NoiseVariance = saved.NoiseVariance
          LogVariance = Option.map toProcess saved.LogVariance
          Unexplained = saved.Unexplained
          Freedom = saved.Freedom
          Widening = saved.Widening
          GuardsFaces = saved.GuardsFaces }
