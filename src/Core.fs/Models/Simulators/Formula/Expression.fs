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
    let apply (operation: Operation) (a: float) (b: float) : float =
        match operation with
        | Operation.Add -> a + b
        | Operation.Subtract -> a - b
        | Operation.Multiply -> a * b
        | Operation.Divide -> a / b
        | Operation.Power -> Math.Pow(a, b)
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
    let names (whole: Expression) : string[] =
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
        visit whole
        found.ToArray()
