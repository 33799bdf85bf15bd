namespace Calib.Core

open System

/// The three ways to compute a simulator and its derivatives.
[<RequireQualifiedAccess>]
module internal Evaluator =
    let private withSlopes
        (slope: string -> Expression -> Expression)
        (parameters: string[])
        (expressions: Expression[])
        : Expression[] =
        Array.append expressions (parameters |> Array.collect (fun name -> Array.map (slope name) expressions))

    let private copyOut (tape: Tape) (registers: float[]) (target: Span<float>) : unit =
        tape.Run registers
        for k in 0 .. target.Length - 1 do
            target[k] <- registers[tape.Outputs[k]]

    let private loadInputs (job: Evaluation) (row: int) (registers: float[]) : unit =
        for k in 0 .. job.Inputs.Length - 1 do
            registers[k] <- job.Inputs[k][row]

    let private registersFor (tape: Tape) (job: Evaluation) : float[] =
        let registers = tape.Registers()
        job.Parameters.CopyTo(registers, job.Inputs.Length)
        registers

    let formula (inputs: string[]) (parameters: string[]) (expression: Expression) : Evaluation -> unit =
        let variables = Array.append inputs parameters
        let plain, full =
            Tape(variables, [| expression |]),
            Tape(variables, withSlopes Expression.partial parameters [| expression |])
        fun job ->
            let tape = if job.Output.Columns > 1 then full else plain
            let registers = registersFor tape job
            for row in job.First .. job.First + job.Count - 1 do
                loadInputs job row registers
                copyOut tape registers (job.Output.Row row)

    /// Central differences, with steps relative to each parameter.
    let byDifferences (simulate: float[] -> float[] -> float) (job: Evaluation) : unit =
        let theta = job.Parameters
        for row in job.First .. job.First + job.Count - 1 do
            let at (parameters: float[]) = simulate (Points.row job.Inputs row) parameters
            let value = at (Array.copy theta)
            job.Output[row, 0] <- value
            for k in 0 .. job.Output.Columns - 2 do
                // A step that the value barely feels is lengthened: the parameter is near zero on its own scale.
                let rec slope (step: float) =
                    let above, below =
                        at (Array.updateAt k (theta[k] + step) theta), at (Array.updateAt k (theta[k] - step) theta)
                    if not (Double.IsFinite above) then
                        (value - below) / step
                    elif not (Double.IsFinite below) then
                        (above - value) / step
                    elif abs (above - below) < 1e-9 * abs value && step < 1e-5 * max 1.0 (abs theta[k]) then
                        slope (max 1e-30 (100.0 * step))
                    else
                        (above - below) / (2.0 * step)
                job.Output[row, k + 1] <- slope (6e-6 * (if theta[k] = 0.0 then 1.0 else abs theta[k]))

    /// Rows that agree in every input but the first, which is time, lie on one trajectory. Each is given in the
    /// order of travel from the start: the later times rising, and apart from them the earlier ones falling.
    let private trajectories (start: float) (job: Evaluation) : int[][] =
        let time, others = job.Inputs[0], Array.tail job.Inputs
        let course (a: int) (b: int) =
            match Points.compareRows others a b with
            | 0 -> compare (time[a] < start) (time[b] < start)
            | order -> order
        let rows = Array.init job.Count (fun k -> job.First + k)
        rows
        |> Array.sortInPlaceWith (fun a b ->
            if course a b <> 0 then
                course a b
            else
                compare (abs (time[a] - start)) (abs (time[b] - start)))
        let starts = Indices.indicesWhere rows.Length (fun k -> k = 0 || course rows[k - 1] rows[k] <> 0)
        starts
        |> Array.mapi (fun k first -> rows[first .. (if k + 1 < starts.Length then starts[k + 1] else rows.Length) - 1])

    /// What changes sign where an expression has a kink or, if marked true, a jump.
    let rec private switches (expression: Expression) : (bool * Expression) list =
        match expression with
        | Unary((Operation.Step | Operation.Sign), a) -> (true, a) :: switches a
        | Unary(Operation.Abs, a) -> (false, a) :: switches a
        | Binary((Operation.Minimum | Operation.Maximum), a, b) ->
            (false, Binary(Operation.Subtract, a, b)) :: switches a @ switches b
        | Unary(_, a) -> switches a
        | Binary(_, a, b) -> switches a @ switches b
        | _ -> []

    /// Derivatives by central differences of whole solutions. Sensitivities miss a jump that the parameters move.
    let private acrossJumps (solve: Evaluation -> unit) (job: Evaluation) : unit =
        use workspace = new Workspace(true)
        let at (parameters: float[]) =
            let output = workspace.Matrix(job.First + job.Count, 1)
            solve { job with Parameters = parameters; Output = output }
            output
        let here = at job.Parameters
        for row in job.First .. job.First + job.Count - 1 do
            job.Output[row, 0] <- here[row, 0]
        for k in 0 .. job.Output.Columns - 2 do
            let theta = job.Parameters[k]
            let step = 1e-4 * (if theta = 0.0 then 1.0 else abs theta)
            let above = at (Array.updateAt k (theta + step) job.Parameters)
            let below = at (Array.updateAt k (theta - step) job.Parameters)
            for row in job.First .. job.First + job.Count - 1 do
                job.Output[row, k + 1] <- (above[row, 0] - below[row, 0]) / (2.0 * step)

    /// Integrates the states with their forward sensitivities. The first input is time.
    let ode
        (inputs: string[])
        (parameters: string[])
        (states: string[])
        (rates: Expression[])
        (start: float, initials: Expression[])
        (observed: Expression)
        : Evaluation -> unit =
        let sensitivity (parameter: string) (state: string) = state + "`" + parameter
        let total (parameter: string) =
            Expression.derivative (fun name ->
                if Array.contains name states then
                    Name(sensitivity parameter name)
                else
                    Number(if name = parameter then 1.0 else 0.0))
        let variables =
            Array.concat
                [ inputs
                  parameters
                  states
                  parameters |> Array.collect (fun name -> Array.map (sensitivity name) states) ]
        let tapesFor (chosen: string[]) =
            [| rates; initials; [| observed |] |]
            |> Array.map (fun parts -> Tape(variables, withSlopes total chosen parts))
        let plain, full = tapesFor [||], tapesFor parameters
        let jacobian =
            Tape(
                variables,
                rates |> Array.collect (fun rate -> Array.map (fun state -> Expression.partial state rate) states)
            )
        let among (names: string[]) = Expression.degree (fun name -> Array.contains name names)
        let all = rates |> Array.collect (switches >> Array.ofList)
        // The solver stops at each switch whose time is known beforehand, so that it cannot step over a short pulse.
        let timed = all |> Array.map snd |> Array.filter (fun g -> among states g = 0 && among [| inputs[0] |] g = 1)
        let clock = Tape(variables, Array.append timed (Array.map (Expression.partial inputs[0]) timed))
        let solve (job: Evaluation) =
            let tapes = if job.Output.Columns > 1 then full else plain
            for rows in trajectories start job do
                let evaluator (tape: Tape) =
                    let registers = registersFor tape job
                    loadInputs job rows[0] registers
                    Action<float, float[], float[]>(fun time state result ->
                        registers[0] <- time
                        state.CopyTo(registers, inputs.Length + parameters.Length)
                        copyOut tape registers (Span result))
                let initial, seen = Array.zeroCreate tapes[1].Outputs.Length, Array.zeroCreate job.Output.Columns
                (evaluator tapes[1]).Invoke(start, [||], initial)
                let solver =
                    OdeSolver(
                        { States = states.Length; Rate = evaluator tapes[0]; Jacobian = evaluator jacobian },
                        start,
                        initial
                    )
                let observe, lines = evaluator tapes[2], Array.zeroCreate (2 * timed.Length)
                (evaluator clock).Invoke(start, [||], lines)
                let stops =
                    Array.init timed.Length (fun k -> start - lines[k] / lines[timed.Length + k])
                    |> Array.sortBy (fun stop -> abs (stop - start))
                for row in rows do
                    let time = job.Inputs[0][row]
                    let passes (stop: float) = not ((stop - solver.Time) * (time - stop) > 0.0) || solver.AdvanceTo stop
                    if Array.forall passes stops && solver.AdvanceTo time then
                        observe.Invoke(time, solver.State, seen)
                    else
                        Array.Fill(seen, nan)
                    seen.CopyTo(job.Output.Data, row * job.Output.Stride)
        if all |> Array.exists (fun (jumps, g) -> jumps && among (Array.append states parameters) g > 0) then
            acrossJumps solve
        else
            solve
