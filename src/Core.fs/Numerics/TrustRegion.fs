namespace Calib.Core

open System

/// The gain g' d - d' H d / 2 that a step d promises, and the box that it must stay in.
[<NoEquality; NoComparison>]
type internal QuadraticModel = { Curvature: Matrix; Rise: float[]; Least: float[]; Most: float[] }

/// Steps that maximise a quadratic model inside a box and a ball.
[<RequireQualifiedAccess>]
module internal TrustRegion =
    /// This share of each diagonal entry is added to it, so that dependent columns still have a factor.
    [<Literal>]
    let Ridge = 1e-14

    /// A step may be longer than the radius by this factor, which saves factorisations.
    [<Literal>]
    let private Slack = 1.2

    [<Literal>]
    let private MostDampings = 30

    let private factored (model: QuadraticModel) (damping: float) (free: int[]) : Matrix option =
        let system = Matrix.init free.Length free.Length (fun i j -> model.Curvature[free[i], free[j]])
        for i in 0 .. free.Length - 1 do
            system[i, i] <- (1.0 + Ridge) * system[i, i] + damping + 1e-300
        if Cholesky.factor system then Some system else None

    /// The coordinates that do not press against a side of the box.
    let private unblocked (model: QuadraticModel) : int[] =
        Indices.indicesWhere model.Rise.Length (fun k ->
            if model.Rise[k] > 0.0 then model.Most[k] > 0.0 else model.Least[k] < 0.0)

    let gain (model: QuadraticModel) (step: float[]) : float =
        Vector.dot step model.Rise - 0.5 * Vector.dot step (Matrix.times model.Curvature step)

    /// The best step with this much added to the diagonal. A coordinate that leaves the box is held at its side, and
    /// the others are solved for again.
    let damped (model: QuadraticModel) (damping: float) : float[] =
        let rec solve (free: int[]) (held: float[]) =
            match factored model damping free with
            | None -> held
            | Some root ->
                let rise = Indices.pick free (Vector.minus model.Rise (Matrix.times model.Curvature held))
                let step = Vector.replace free (Cholesky.solve root rise) held
                match free |> Array.partition (fun k -> step[k] < model.Least[k] || step[k] > model.Most[k]) with
                | [||], _ -> step
                | outside, inside ->
                    let sides = outside |> Array.map (fun k -> Math.Clamp(step[k], model.Least[k], model.Most[k]))
                    solve inside (Vector.replace outside sides held)
        solve (unblocked model) (Array.zeroCreate model.Rise.Length)

    /// The least damping under which the step is about as long as the radius at most (More 1978).
    let dampingFor (model: QuadraticModel) (radius: float) : float =
        let free = unblocked model
        let rise = Indices.pick free model.Rise
        let ample = sqrt (Vector.squares rise) / radius
        let rec stiffen (damping: float) (left: int) =
            match factored model damping free with
            | _ when left = 0 -> max damping ample
            | None ->
                stiffen (max (10.0 * damping) (Ridge * Vector.largest (Matrix.diagonal model.Curvature))) (left - 1)
            | Some root ->
                let step = Cholesky.solve root rise
                let squares = Vector.squares step
                let excess = sqrt squares / radius - 1.0
                if excess > Slack - 1.0 then
                    stiffen (damping + excess * squares / Vector.squares (Cholesky.lowerOf root step)) (left - 1)
                else
                    damping
        stiffen (Ridge * ample) MostDampings
