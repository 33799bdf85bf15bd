namespace Calib.Core

open System
open MathNet.Numerics

[<RequireQualifiedAccess>]
type internal Operation =
    | Add = 0
    | Subtract = 1
    | Multiply = 2
    | Divide = 3
    | Power = 4
    | Minimum = 5
    | Maximum = 6
    /// A product in which zero wins over infinity and NaN, as the chain rule needs at x = 0 in x^b or sqrt(a*x).
    | Chain = 7
    | Negate = 8
    | Exp = 9
    | Log = 10
    | Sqrt = 11
    | Abs = 12
    | Sign = 13
    | Step = 14
    | Sin = 15
    | Cos = 16
    | Tan = 17
    | Asin = 18
    | Acos = 19
    | Atan = 20
    | Sinh = 21
    | Cosh = 22
    | Tanh = 23
    | Erf = 24
    | Constant = 25
    | Variable = 26

/// A formula's syntax tree.
type internal Expression =
    | Number of float
    | Name of string
    | Unary of Operation * Expression
    | Binary of Operation * Expression * Expression

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Expression =
    let inline apply (operation: Operation) (a: float) (b: float) : float =
        match operation with
        | Operation.Add -> a + b
        | Operation.Subtract -> a - b
        | Operation.Multiply -> a * b
        | Operation.Divide -> a / b
        | Operation.Power ->
            if b = 2.0 then a * a
            elif b = 1.0 then a
            else Math.Pow(a, b)
        | Operation.Minimum -> Math.Min(a, b)
        | Operation.Maximum -> Math.Max(a, b)
        | Operation.Chain -> if a = 0.0 || b = 0.0 then 0.0 else a * b
        | Operation.Negate -> -a
        | Operation.Exp -> exp a
        | Operation.Log -> log a
        | Operation.Sqrt -> sqrt a
        | Operation.Abs -> abs a
        | Operation.Sign ->
            if a > 0.0 then 1.0
            elif a < 0.0 then -1.0
            else a
        | Operation.Step ->
            if a >= 0.0 then 1.0
            elif a < 0.0 then 0.0
            else a
        | Operation.Sin -> sin a
        | Operation.Cos -> cos a
        | Operation.Tan -> tan a
        | Operation.Asin -> asin a
        | Operation.Acos -> acos a
        | Operation.Atan -> atan a
        | Operation.Sinh -> sinh a
        | Operation.Cosh -> cosh a
        | Operation.Tanh -> tanh a
        | _ -> SpecialFunctions.Erf a

    /// The names in the order of their first use.
    let names (expressions: Expression seq) : string[] =
        let found = ResizeArray<string>()
        let rec visit (expression: Expression) =
            match expression with
            | Number _ -> ()
            | Name name ->
                if not (found.Contains name) then
                    found.Add name
            | Unary(_, a) -> visit a
            | Binary(_, a, b) ->
                visit a
                visit b
        Seq.iter visit expressions
        found.ToArray()

    /// 0 where the expression is free of the chosen names, 1 where it is affine in them, and 2 otherwise.
    let rec degree (chosen: string -> bool) (expression: Expression) : int =
        match expression with
        | Number _ -> 0
        | Name name -> if chosen name then 1 else 0
        | Unary(Operation.Negate, a) -> degree chosen a
        | Unary(_, a) -> min 2 (2 * degree chosen a)
        | Binary((Operation.Add | Operation.Subtract), a, b) -> max (degree chosen a) (degree chosen b)
        | Binary(Operation.Multiply, a, b) -> min 2 (degree chosen a + degree chosen b)
        | Binary(Operation.Divide, a, b) -> min 2 (degree chosen a + 2 * degree chosen b)
        | Binary(_, a, b) -> min 2 (2 * (degree chosen a + degree chosen b))

    let private plus (a: Expression) (b: Expression) : Expression =
        match a, b with
        | Number 0.0, other
        | other, Number 0.0 -> other
        | _ -> Binary(Operation.Add, a, b)

    let private chain (a: Expression) (b: Expression) : Expression =
        match a, b with
        | Number 0.0, _
        | _, Number 0.0 -> Number 0.0
        | Number 1.0, other
        | other, Number 1.0 -> other
        | _ -> Binary(Operation.Chain, a, b)

    let private one = Number 1.0
    let private minus (a: Expression) (b: Expression) = Binary(Operation.Subtract, a, b)
    let private over (a: Expression) (b: Expression) = Binary(Operation.Divide, a, b)
    let private square (a: Expression) = Binary(Operation.Multiply, a, a)
    let private negated (a: Expression) = Unary(Operation.Negate, a)

    /// The derivative of whole = operation(a) by a.
    let private unarySlope (operation: Operation) (a: Expression) (whole: Expression) : Expression =
        match operation with
        | Operation.Negate -> Number -1.0
        | Operation.Exp -> whole
        | Operation.Log -> over one a
        | Operation.Sqrt -> over (Number 0.5) whole
        | Operation.Abs -> Unary(Operation.Sign, a)
        | Operation.Sin -> Unary(Operation.Cos, a)
        | Operation.Cos -> negated (Unary(Operation.Sin, a))
        | Operation.Tan -> plus one (square whole)
        | Operation.Asin -> over one (Unary(Operation.Sqrt, minus one (square a)))
        | Operation.Acos -> over (Number -1.0) (Unary(Operation.Sqrt, minus one (square a)))
        | Operation.Atan -> over one (plus one (square a))
        | Operation.Sinh -> Unary(Operation.Cosh, a)
        | Operation.Cosh -> Unary(Operation.Sinh, a)
        | Operation.Tanh -> minus one (square whole)
        | Operation.Erf -> chain (Number(2.0 / sqrt Math.PI)) (Unary(Operation.Exp, negated (square a)))
        | _ -> Number 0.0

    /// The derivatives of whole = operation(a, b) by a and by b.
    let private binarySlopes
        (operation: Operation)
        (a: Expression)
        (b: Expression)
        (whole: Expression)
        : Expression * Expression =
        let either (first: Expression) = first, minus one first
        match operation with
        | Operation.Add -> one, one
        | Operation.Subtract -> one, Number -1.0
        | Operation.Divide -> over one b, negated (over whole b)
        | Operation.Power -> chain b (Binary(Operation.Power, a, minus b one)), chain whole (Unary(Operation.Log, a))
        | Operation.Minimum -> either (Unary(Operation.Step, minus b a))
        | Operation.Maximum -> either (Unary(Operation.Step, minus a b))
        | _ -> b, a

    /// The exact derivative along a direction, given as the derivative of each name.
    let rec derivative (ofName: string -> Expression) (expression: Expression) : Expression =
        match expression with
        | Number _ -> Number 0.0
        | Name name -> ofName name
        | Unary(operation, a) -> chain (unarySlope operation a expression) (derivative ofName a)
        | Binary(operation, a, b) ->
            let byA, byB = binarySlopes operation a b expression
            plus (chain byA (derivative ofName a)) (chain byB (derivative ofName b))

    let partial (name: string) (expression: Expression) : Expression =
        derivative (fun other -> Number(if other = name then 1.0 else 0.0)) expression
