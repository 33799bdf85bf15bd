namespace Calib.Core

/// For each machine, eight draws of its varying parameters: one to a lane. They are in the standard normal coordinates of
/// the Gaussian that the linearised model gives them, so they suit any value of the hyperparameters.
[<NoEquality; NoComparison>]
type internal Particles =
    {
        /// A row for each varying parameter of each machine.
        Points: Matrix
        /// A row for each machine: the log density from which they were drawn, without its factor of 2 pi.
        LogDensities: Matrix
    }

/// Where each machine's particles are drawn: about a mean, with a covariance whose factor is its root.
[<NoEquality; NoComparison>]
type internal ParticleProposal = { Means: float[][]; Roots: Matrix[] }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Particles =
    /// This share of the particles is spread this many times wider, so that no tail is out of their reach.
    [<Literal>]
    let private WideShare = 0.25

    [<Literal>]
    let private Widening = 2.2

    /// In refitting a proposal, the standard normal counts as this many particles.
    [<Literal>]
    let private StandardWeight = 10.0

    let standard (machines: int) (varying: int) : ParticleProposal =
        { Means = Array.create machines (Array.zeroCreate varying)
          Roots = Array.create machines (Matrix.init varying varying (fun a b -> if a = b then 1.0 else 0.0)) }

    /// `draw` fills in a lane's normal numbers, and gives how widely they are spread.
    let inline private create
        (proposal: ParticleProposal)
        ([<InlineIfLambda>] draw: int -> float[] -> float)
        : Particles =
        let varying = proposal.Means[0].Length
        let points = Matrix(proposal.Means.Length * varying, Evaluation.Lanes)
        let logs = Matrix(proposal.Means.Length, Evaluation.Lanes)
        let normals = Array.zeroCreate varying
        let wideHeight = WideShare / pown Widening varying
        for machine in 0 .. logs.Rows - 1 do
            let root = proposal.Roots[machine]
            let logVolume = 0.5 * Cholesky.logDeterminant root varying
            for lane in 0 .. Evaluation.Lanes - 1 do
                let spread = draw lane normals
                let half = 0.5 * spread * spread * Vector.squares normals
                for b in 0 .. varying - 1 do
                    let mutable sum = proposal.Means[machine][b]
                    for a in 0..b do
                        sum <- sum + root[a, b] * spread * normals[a]
                    points[machine * varying + b, lane] <- sum
                let density = (1.0 - WideShare) * exp -half + wideHeight * exp (-half / (Widening * Widening))
                logs[machine, lane] <- log density - logVolume
        { Points = points; LogDensities = logs }

    /// Each lane by itself, as a Markov chain needs.
    let independent (proposal: ParticleProposal) (generator: Generator) : Particles =
        create proposal (fun _ normals ->
            for a in 0 .. normals.Length - 1 do
                normals[a] <- generator.Normal()
            if generator.Uniform() < WideShare then Widening else 1.0)

    /// Opposite pairs, of which the last is the wide one. Their mean is more exact.
    let balanced (proposal: ParticleProposal) (generator: Generator) : Particles =
        create proposal (fun lane normals ->
            for a in 0 .. normals.Length - 1 do
                normals[a] <- if lane % 2 = 0 then generator.Normal() else -normals[a]
            if float lane >= (1.0 - WideShare) * float Evaluation.Lanes then Widening else 1.0)

    /// Opposite pairs with exactly the standard normal's covariance. They integrate a nearly normal posterior with hardly
    /// any noise, but have no tails, so they are no draws from it.
    let cubature (machines: int) (varying: int) (generator: Generator) : Particles =
        let pairs = Evaluation.Lanes / 2
        let points = Matrix(machines * varying, Evaluation.Lanes)
        let logs = Matrix(machines, Evaluation.Lanes)
        let orthonormal (before: float[] list) (_: int) =
            let rest =
                before
                |> List.fold (fun own other -> Vector.plus own -(Vector.dot own other) other) (generator.Normals pairs)
            Vector.scaled (1.0 / sqrt (Vector.squares rest)) rest :: before
        for machine in 0 .. machines - 1 do
            for a, direction in List.indexed (List.fold orthonormal [] [ 1..varying ]) do
                for lane in 0 .. Evaluation.Lanes - 1 do
                    let value = sqrt (float pairs) * direction[lane / 2] * (if lane % 2 = 0 then 1.0 else -1.0)
                    points[machine * varying + a, lane] <- value
                    logs[machine, lane] <- logs[machine, lane] - 0.5 * value * value
        { Points = points; LogDensities = logs }

    /// One machine's particle, counting through the lanes of several sets.
    let point (sets: Particles[]) (machine: int) (index: int) : float[] =
        let set = sets[index / Evaluation.Lanes]
        let varying = set.Points.Rows / set.LogDensities.Rows
        Array.init varying (fun a -> set.Points[machine * varying + a, index % Evaluation.Lanes])

    /// Puts each machine's chosen particle in the first lane of a set that nothing else refers to yet.
    let keep (sets: Particles[]) (chosen: int[]) (fresh: Particles) : unit =
        for machine, index in Array.indexed chosen do
            point sets machine index
            |> Array.iteri (fun a value -> fresh.Points[machine * (fresh.Points.Rows / chosen.Length) + a, 0] <- value)
            fresh.LogDensities[machine, 0] <-
                sets[index / Evaluation.Lanes].LogDensities[machine, index % Evaluation.Lanes]

    /// The proposal with the mean and covariance of weighted particles. `weightsOf` gives a machine's, which sum to one.
    let refitted (sets: Particles[]) (weightsOf: int -> float[]) : ParticleProposal =
        let machines = sets[0].LogDensities.Rows
        let fit (machine: int) =
            let weights = weightsOf machine
            let points = Array.init weights.Length (point sets machine)
            let worth = Statistics.effectiveSize weights
            let share = worth / (worth + StandardWeight)
            let covariance = Statistics.weightedCovariance weights points
            let root =
                Matrix.init covariance.Rows covariance.Rows (fun a b ->
                    share * covariance[a, b] + (if a = b then 1.0 - share else 0.0))
            if Cholesky.factor root then
                Statistics.weightedMean weights points, root
            else
                let plain = standard 1 root.Rows
                plain.Means[0], plain.Roots[0]
        let means, roots = Array.unzip (Array.init machines fit)
        { Means = means; Roots = roots }
