namespace Calib.Core

open System
open System.Text.RegularExpressions
open FParsec

/// One statement of a system of differential equations.
type internal Statement =
    /// state' = expression
    | Rate of state: string * Expression
    /// state(time) = expression
    | Initial of state: string * time: float * Expression

/// The formula language. `^` binds tighter than a leading minus and groups to the right; a name with spaces or signs
/// in it stands between backticks or square brackets.
[<RequireQualifiedAccess>]
module internal FormulaParser =
    // Parsing, differentiating and compiling all recurse over the tree, so its depth needs a bound.
    [<Literal>]
    let MostCharacters = 4000

    [<Literal>]
    let MostNesting = 50

    let private call (name: string) (arguments: Expression list) : Expression option =
        let logOver (radix: float) (a: Expression) =
            Binary(Operation.Divide, Unary(Operation.Log, a), Number(log radix))
        let unary (operation: Operation) = Some(Unary(operation, arguments.Head))
        match name.ToLowerInvariant(), arguments with
        | "exp", [ _ ] -> unary Operation.Exp
        | ("log" | "ln"), [ _ ] -> unary Operation.Log
        | "log10", [ a ] -> Some(logOver 10.0 a)
        | "log2", [ a ] -> Some(logOver 2.0 a)
        | "sqrt", [ _ ] -> unary Operation.Sqrt
        | "abs", [ _ ] -> unary Operation.Abs
        | "sign", [ _ ] -> unary Operation.Sign
        | "step", [ _ ] -> unary Operation.Step
        | "sin", [ _ ] -> unary Operation.Sin
        | "cos", [ _ ] -> unary Operation.Cos
        | "tan", [ _ ] -> unary Operation.Tan
        | "asin", [ _ ] -> unary Operation.Asin
        | "acos", [ _ ] -> unary Operation.Acos
        | "atan", [ _ ] -> unary Operation.Atan
        | "sinh", [ _ ] -> unary Operation.Sinh
        | "cosh", [ _ ] -> unary Operation.Cosh
        | "tanh", [ _ ] -> unary Operation.Tanh
        | "erf", [ _ ] -> unary Operation.Erf
        | "pow", [ a; b ] -> Some(Binary(Operation.Power, a, b))
        | "min", [ a; b ] -> Some(Binary(Operation.Minimum, a, b))
        | "max", [ a; b ] -> Some(Binary(Operation.Maximum, a, b))
        | _ -> None

    [<Literal>]
    let private Functions =
        "exp, log, log10, log2, sqrt, abs, sign, step, sin, cos, tan, asin, acos, atan, sinh, cosh, tanh and erf of one argument, and pow, min and max of two"

    let private blanks: Parser<unit, unit> = skipManySatisfy (fun c -> c <> '\n' && Char.IsWhiteSpace c)
    let private symbol (text: string) : Parser<unit, unit> = skipString text >>. blanks

    let private number: Parser<float, unit> =
        let options =
            NumberLiteralOptions.AllowFraction
            ||| NumberLiteralOptions.AllowFractionWOIntegerPart
            ||| NumberLiteralOptions.AllowExponent
        numberLiteral options "a number" .>> blanks
        >>= fun literal ->
            let value = Double.Parse(literal.String, Globalization.CultureInfo.InvariantCulture)
            if Double.IsFinite value then
                preturn value
            else
                failFatally (literal.String + " is too large a number")

    /// A date is its days since 1970, as in a table. Nobody means 2024-01-31 as a subtraction.
    let private date: Parser<float, unit> =
        regexL @"\d{4}-\d\d-\d\d(?![\d.])" "a number" .>> blanks
        >>= fun text ->
            match
                DateOnly.TryParseExact(
                    text,
                    "yyyy-MM-dd",
                    Globalization.CultureInfo.InvariantCulture,
                    Globalization.DateTimeStyles.None
                )
            with
            | true, day -> preturn (float (day.DayNumber - DateOnly(1970, 1, 1).DayNumber))
            | _ -> failFatally (text + " is not a date; to subtract, put spaces around the minus signs")

    let private plainName: Parser<string, unit> =
        many1Satisfy2L
            (fun c -> Char.IsLetter c || c = '_')
            (fun c -> Char.IsLetterOrDigit c || c = '_' || c = '.')
            "a name"
        .>> blanks

    let private quotedName: Parser<string, unit> =
        let enclosed (opening: char) (closing: char) =
            skipChar opening >>. many1Satisfy ((<>) closing) .>> skipChar closing
        (enclosed '`' '`' <|> enclosed '[' ']') .>> blanks <?> "a name"

    let private expression: Parser<Expression, unit> =
        let sum, sumReference = createParserForwardedToRef ()
        let signed, signedReference = createParserForwardedToRef ()
        let bracketed (inside: Parser<'T, unit>) = symbol "(" >>. inside .>> symbol ")"
        let named (name: string) =
            let applied (arguments: Expression list) =
                match call name arguments with
                | Some result -> preturn result
                | None ->
                    failFatally (
                        "'"
                        + name
                        + "' with "
                        + string arguments.Length
                        + " argument(s) is no function. For a product write "
                        + name
                        + "*(...). The functions are "
                        + Functions
                    )
            (bracketed (sepBy sum (symbol ",")) >>= applied)
            <|>% (if name = "pi" then Number Math.PI else Name name)
        let atom =
            choice [ date |>> Number; number |>> Number; plainName >>= named; quotedName |>> Name; bracketed sum ]
        let operator (text: string) (operation: Operation) = symbol text >>% fun a b -> Binary(operation, a, b)
        let power =
            pipe2 atom (opt ((symbol "^" <|> symbol "**") >>. signed)) (fun a exponent ->
                exponent |> Option.fold (fun a b -> Binary(Operation.Power, a, b)) a)
        signedReference.Value <-
            pipe2 (many ((symbol "-" >>% true) <|> (symbol "+" >>% false))) power (fun signs a ->
                if List.fold (<>) false signs then Unary(Operation.Negate, a) else a)
        sumReference.Value <-
            chainl1
                (chainl1 signed (operator "*" Operation.Multiply <|> operator "/" Operation.Divide))
                (operator "+" Operation.Add <|> operator "-" Operation.Subtract)
        sum

    let private statements () : Parser<Statement list, unit> =
        let statement =
            plainName
            >>= fun state ->
                (symbol "'" >>. symbol "=" >>. expression |>> fun rate -> Rate(state, rate))
                <|> pipe2
                    (symbol "(" >>. (date <|> pfloat) .>> blanks .>> symbol ")" .>> symbol "=")
                    expression
                    (fun time value -> Initial(state, time, value))
        sepEndBy1 statement (skipMany1 (anyOf ";\n" >>. spaces))

    /// How deep the parser would recurse: the most brackets that are open at once, or powers stacked as in a^b^c.
    let private nesting (text: string) : int =
        let plain = Regex.Replace(text, @"`[^`]*`|\[[^\]]*\]|(?<=[0-9.])[eE][-+]|\s", "")
        // For each open bracket, innermost first, the powers that are waiting for their exponent to end.
        let step (powers: int list, deepest: int) (c: char) =
            let next =
                match c, powers with
                | '(', _ -> 0 :: powers
                | ')', _ :: (_ :: _ as outer) -> outer
                | '^', count :: outer -> count + 1 :: outer
                | ('+' | '-' | '*' | '/' | ',' | ';'), _ :: outer -> 0 :: outer
                | _ -> powers
            next, max deepest (max (next.Length - 1) (List.sum next))
        snd (Seq.fold step ([ 0 ], 0) (Regex.Replace(plain, @"(\^|\*\*)[-+]*", "^")))

    let private read (what: string) (example: string) (parser: Parser<'T, unit>) (text: string) : 'T =
        let plain = text.Replace('\u2212', '-').Replace('\u2019', '\'').Replace('\u00D7', '*')
        if text.Length > MostCharacters || nesting plain > MostNesting then
            refuse (
                "The "
                + what
                + " may have at most "
                + string MostCharacters
                + " characters and "
                + string MostNesting
                + " levels of brackets or powers. Use a delegate for a larger simulator."
            )
        match run (spaces >>. parser .>> spaces .>> eof) plain with
        | Success(result, _, _) -> result
        | Failure(_, error, _) ->
            let place = int error.Position.Index
            let found =
                if place >= text.Length then
                    "it ends too early"
                else
                    "'" + string text[place] + "' is not expected there"
            let cause =
                ErrorMessageList.ToSortedArray error.Messages
                |> Array.tryPick (function
                    | Message message -> Some message
                    | _ -> None)
                |> Option.defaultValue (
                    found + ". Close every bracket and write every product with *, as in " + example
                )
            refuse (
                "The "
                + what
                + " \""
                + text
                + "\" does not parse at character "
                + string (place + 1)
                + ": "
                + cause
                + "."
            )

    let formula (text: string) : Expression = read "formula" "a*exp(-b*x)" expression text

    let equations (text: string) : Statement list = read "ODE" "y' = -k*y; y(0) = 1" (statements ()) text
