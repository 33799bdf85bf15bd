namespace Calib.Core

open System
open System.Collections.Generic

/// One operation on earlier nodes. A unary one has B = A.
[<Struct; NoEquality; NoComparison>]
type internal Node = { Operation: Operation; A: int; B: int; Value: float }

/// Formulas as numbered nodes, each after its operands, with whatever they share held once. Every analysis is thus one
/// pass along a list, however deep the formulas are and however often a definition is used. It only grows, and is for
/// one thread at a time.
[<Sealed>]
type internal Graph() =
    /// Whole powers up to this are products, which are faster and as exact.
    static let largestExpandedPower = 8.0

    let nodes = ResizeArray<Node>()
    let operations = Dictionary<int64, int>()
    let constants = Dictionary<int64, int>()
    let variables = Dictionary<string, int>()

    let append (operation: Operation) (a: int) (b: int) (value: float) : int =
        nodes.Add { Operation = operation; A = a; B = b; Value = value }
        nodes.Count - 1

    let constant (value: float) : int =
        let key = BitConverter.DoubleToInt64Bits value
        if not (constants.ContainsKey key) then
            constants[key] <- append Operation.Constant -1 -1 value
        constants[key]

    let zero = constant 0.0
    let one = constant 1.0
    let isConstant (node: int) : bool = nodes[node].Operation = Operation.Constant

    let shared (operation: Operation) (a: int) (b: int) : int =
        let key = (int64 operation <<< 56) ||| (int64 a <<< 28) ||| int64 b
        if not (operations.ContainsKey key) then
            operations[key] <- append operation a b nan
        operations[key]

    let isOrdinaryConstant (node: int) : bool = isConstant node && Double.IsNormal nodes[node].Value

    let rec make (operation: Operation) (a: int) (b: int) : int =
        match operation with
        | _ when isConstant a && isConstant b -> constant (Expression.apply operation nodes[a].Value nodes[b].Value)
        | Operation.Add when a = zero -> b
        | Operation.Add
        | Operation.Subtract when b = zero -> a
        | Operation.Subtract when a = zero -> make Operation.Negate b b
        | Operation.Add when nodes[b].Operation = Operation.Negate -> make Operation.Subtract a nodes[b].A
        | Operation.Add when nodes[a].Operation = Operation.Negate -> make Operation.Subtract b nodes[a].A
        | Operation.Negate when nodes[a].Operation = Operation.Negate -> nodes[a].A
        | Operation.Chain when a = zero || b = zero -> zero
        | Operation.Chain when isOrdinaryConstant a || isOrdinaryConstant b -> make Operation.Multiply a b
        | Operation.Multiply when a = one -> b
        | Operation.Multiply
        | Operation.Divide when b = one -> a
        | Operation.Multiply when nodes[a].Value = -1.0 -> make Operation.Negate b b
        | Operation.Multiply when nodes[b].Value = -1.0 -> make Operation.Negate a a
        | Operation.Power when isConstant b -> power a b nodes[b].Value
        | Operation.Add
        | Operation.Multiply
        | Operation.Chain -> shared operation (min a b) (max a b)
        | _ -> shared operation a b

    and power (a: int) (b: int) (exponent: float) : int =
        let raised (lower: float) = power a (constant lower) lower
        if exponent = 0.0 then
            one
        elif exponent = 1.0 then
            a
        elif exponent = 0.5 then
            make Operation.Sqrt a a
        elif abs exponent > largestExpandedPower || not (Double.IsInteger exponent) then
            shared Operation.Power a b
        elif exponent < 0.0 then
            make Operation.Divide one (raised -exponent)
        else
            make Operation.Multiply (raised (floor (0.5 * exponent))) (raised (ceil (0.5 * exponent)))

    let unary (operation: Operation) (a: int) : int = make operation a a
    let plus = make Operation.Add
    let minus = make Operation.Subtract
    let over = make Operation.Divide
    let chain = make Operation.Chain
    let square (a: int) : int = make Operation.Multiply a a

    /// The derivative of whole = operation(a) by a.
    let unarySlope (operation: Operation) (a: int) (whole: int) : int =
        match operation with
        | Operation.Negate -> constant -1.0
        | Operation.Exp -> whole
        | Operation.Log -> over one a
        | Operation.Sqrt -> over (constant 0.5) whole
        | Operation.Abs -> unary Operation.Sign a
        | Operation.Sin -> unary Operation.Cos a
        | Operation.Cos -> unary Operation.Negate (unary Operation.Sin a)
        | Operation.Tan -> plus one (square whole)
        | Operation.Asin -> over one (unary Operation.Sqrt (minus one (square a)))
        | Operation.Acos -> over (constant -1.0) (unary Operation.Sqrt (minus one (square a)))
        | Operation.Atan -> over one (plus one (square a))
        | Operation.Sinh -> unary Operation.Cosh a
        | Operation.Cosh -> unary Operation.Sinh a
        | Operation.Tanh -> minus one (square whole)
        | Operation.Erf ->
            chain (constant (2.0 / sqrt Math.PI)) (unary Operation.Exp (unary Operation.Negate (square a)))
        | _ -> zero

    /// The derivative of a node, from those of its operands.
    let slopeOf (whole: int) (byA: int) (byB: int) : int =
        let a = nodes[whole].A
        let b = nodes[whole].B
        let either (first: int) = plus (chain first byA) (chain (minus one first) byB)
        match nodes[whole].Operation with
        | _ when byA = zero && byB = zero -> zero
        | Operation.Add -> plus byA byB
        | Operation.Subtract -> minus byA byB
        | Operation.Multiply
        | Operation.Chain -> plus (chain b byA) (chain a byB)
        | Operation.Divide -> minus (chain (over one b) byA) (chain (over whole b) byB)
        | Operation.Power ->
            let byBase = chain b (make Operation.Power a (minus b one))
            plus (chain byBase byA) (chain (chain whole (unary Operation.Log a)) byB)
        | Operation.Minimum -> either (unary Operation.Step (minus b a))
        | Operation.Maximum -> either (unary Operation.Step (minus a b))
        | operation -> chain (unarySlope operation a whole) byA

    member _.Count: int = nodes.Count
    member _.Zero: int = zero
    member _.One: int = one

    member _.Item
        with get (node: int): Node = nodes[node]

    member _.Constant(value: float) : int = constant value

    member _.Variable(name: string) : int =
        if not (variables.ContainsKey name) then
            variables[name] <- append Operation.Variable -1 -1 nan
        variables[name]

    member _.Apply(operation: Operation, a: int, b: int) : int = make operation a b

    /// The node of a syntax tree, given the node of each name in it.
    member this.Add(expression: Expression, ofName: string -> int) : int =
        match expression with
        | Number value -> constant value
        | Name name -> ofName name
        | Unary(operation, a) -> unary operation (this.Add(a, ofName))
        | Binary(operation, a, b) -> make operation (this.Add(a, ofName)) (this.Add(b, ofName))

    /// The nodes that these need, themselves included, in order.
    member _.Needed(roots: int[]) : int[] =
        let needed = Array.zeroCreate<bool> nodes.Count
        for root in roots do
            needed[root] <- true
        for node in nodes.Count - 1 .. -1 .. 0 do
            if needed[node] && nodes[node].A >= 0 then
                needed[nodes[node].A] <- true
                needed[nodes[node].B] <- true
        Indices.indicesWhere needed.Length (fun node -> needed[node])

    /// The exact derivatives along a direction, which is given as the derivative of each variable's node.
    member this.Along(roots: int[], ofVariable: int -> int) : int[] =
        let slopes = Array.create nodes.Count zero
        for node in this.Needed roots do
            match nodes[node].Operation with
            | Operation.Constant -> ()
            | Operation.Variable -> slopes[node] <- ofVariable node
            | _ -> slopes[node] <- slopeOf node slopes[nodes[node].A] slopes[nodes[node].B]
        Indices.pick roots slopes

    /// The exact derivatives by one variable.
    member this.Partials(roots: int[], variable: int) : int[] =
        this.Along(roots, (fun other -> if other = variable then one else zero))

    /// For every node: 0 where it is free of the chosen variables, 1 where it is affine in them, and 2 otherwise.
    member _.Degrees(chosen: int[]) : int[] =
        let degrees = Array.zeroCreate<int> nodes.Count
        for variable in chosen do
            degrees[variable] <- 1
        for node in 0 .. nodes.Count - 1 do
            if nodes[node].A >= 0 then
                let a = degrees[nodes[node].A]
                let b = degrees[nodes[node].B]
                degrees[node] <-
                    match nodes[node].Operation with
                    | Operation.Negate
                    | Operation.Add
                    | Operation.Subtract -> max a b
                    | Operation.Multiply
                    | Operation.Chain -> min 2 (a + b)
                    | Operation.Divide -> min 2 (a + 2 * b)
                    | _ -> min 2 (2 * (a + b))
        degrees

    /// One node's value, given each variable's. For analysis: a `Tape` is far faster.
    member this.ValueOf(root: int, ofVariable: int -> float) : float =
        let values = Array.zeroCreate<float>(root + 1)
        for node in this.Needed [| root |] do
            values[node] <-
                match nodes[node].Operation with
                | Operation.Constant -> nodes[node].Value
                | Operation.Variable -> ofVariable node
                | operation -> Expression.apply operation values[nodes[node].A] values[nodes[node].B]
        values[root]
