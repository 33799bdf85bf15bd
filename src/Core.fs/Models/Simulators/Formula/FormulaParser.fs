namespace Calib.Core

open System
open System.Text.RegularExpressions
open FParsec

/// What one statement of a simulator's text says.
[<NoEquality; NoComparison>]
type internal Claim =
    /// state' = expression
    | Rate of state: string * Expression
    /// state(time) = expression
    | Initial of state: string * time: float * Expression
    /// name = expression
    | Definition of name: string * Expression
    /// name ~ prior
    | Belief of name: string * Prior
    /// An expression alone, which is the response.
    | Bare of Expression

/// A claim, and the place in the text where it begins.
[<NoEquality; NoComparison>]
type internal Statement = { Claim: Claim; Place: int }

/// A simulator's text, with what its errors call it: a "formula" or an "ODE", from a file or not.
type internal SourceText = { Text: string; Kind: string; File: string option }

/// The formula language. `^` binds tighter than a leading minus and groups to the right; a name with spaces or signs
/// in it stands between backticks or square brackets.
[<RequireQualifiedAccess>]
module internal FormulaParser =
    // Reading a statement recurses over its tree, so the depth needs a bound.
    [<Literal>]
    let MostCharacters = 4000

    [<Literal>]
    let MostNesting = 50

    /// Of all the statements together. Compiling takes time in proportion to this, times the states and parameters.
    [<Literal>]
    let MostCharactersInAll = 200_000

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
        "exp, log, log10, log2, sqrt, abs, sign, step, sin, cos, tan, asin, acos, atan, sinh, cosh, tanh "
        + "and erf of one argument, and pow, min and max of two"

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

    let private claim: Parser<Claim, unit> =
        let name = plainName <|> quotedName
        let time = symbol "(" >>. (date <|> pfloat) .>> blanks .>> symbol ")"
        choice
            [ attempt (name .>> symbol "'") .>> symbol "=" .>>. expression |>> Rate
              pipe2 (attempt (name .>>. time .>> symbol "=")) expression (fun (state, at) value ->
                  Initial(state, at, value))
              attempt (name .>> symbol "=") .>>. expression |>> Definition
              expression |>> Bare ]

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

    /// Refuses the text, with the file, line and column of the cause where it has lines.
    let refuseAt (source: SourceText) (place: int) (cause: string) : 'T =
        if source.File.IsSome || source.Text.Trim().Contains '\n' then
            let before = source.Text.Substring(0, place)
            let line = 1 + before.AsSpan().Count '\n'
            let column = place - before.LastIndexOf '\n'
            let name = defaultArg source.File ("The " + source.Kind)
            refuse (name + ", line " + string line + ", column " + string column + ": " + cause + ".")
        else
            let whole = "The " + source.Kind + " \"" + source.Text + "\""
            refuse (whole + " does not parse at character " + string (place + 1) + ": " + cause + ".")

    /// The first of some characters from a place on, outside any quoted name; else the text's length.
    let private nextOutsideNames (text: string) (marks: string) (from: int) : int =
        let mutable at = from
        while at < text.Length && not (marks.Contains text[at]) do
            let closing =
                match text[at] with
                | '`' -> text.IndexOf('`', at + 1)
                | '[' -> text.IndexOf(']', at + 1)
                | _ -> at
            at <- max at closing + 1
        at

    /// Each statement's place and text, without comments and outer blanks.
    let private pieces (text: string) : (int * string)[] =
        let found = ResizeArray<int * string>()
        let mutable from = 0
        while from < text.Length do
            let until = nextOutsideNames text ";\n#" from
            let piece = text.Substring(from, until - from).TrimStart()
            if piece <> "" then
                found.Add((until - piece.Length, piece.TrimEnd()))
            let lineEnd = if until < text.Length && text[until] = '#' then text.IndexOf('\n', until) else until
            from <- if lineEnd < 0 then text.Length else lineEnd + 1
        found.ToArray()

    let private belief (source: SourceText) (place: int) (piece: string) (tilde: int) : Claim =
        let written = piece.Substring(0, tilde).Trim()
        let isQuoted = written.Length > 2 && "`[".Contains written[0] && "`]".Contains written[written.Length - 1]
        let stated = piece.Substring(tilde + 1).TrimStart()
        match Prior.parse stated with
        | _ when written = "" -> refuseAt source place "a prior needs a name, as in k ~ lognormal(0, 1)"
        | Result.Ok prior -> Belief((if isQuoted then written.Substring(1, written.Length - 2) else written), prior)
        | Result.Error message ->
            let cause = string (Char.ToLowerInvariant message[0]) + message.Substring(1, message.Length - 2)
            refuseAt source (place + piece.Length - stated.Length) cause

    let private equation (source: SourceText) (place: int) (piece: string) : Claim =
        match run (claim .>> eof) piece with
        | Success(result, _, _) -> result
        | Failure(_, error, _) ->
            let at = int error.Position.Index
            let found =
                if at >= piece.Length then
                    "it ends too early"
                else
                    "'" + string piece[at] + "' is not expected there"
            let example = if source.Kind = "formula" then "a*exp(-b*x)" else "y' = -k*y; y(0) = 1"
            ErrorMessageList.ToSortedArray error.Messages
            |> Array.tryPick (function
                | Message message -> Some message
                | _ -> None)
            |> Option.defaultValue (found + ". Close every bracket and write every product with *, as in " + example)
            |> refuseAt source (place + at)

    /// The statements of a text: one a line, or between semicolons. A # begins a comment.
    let statements (source: SourceText) : Statement[] =
        let tooLarge (limit: string) = refuse (limit + ". Use a delegate for a larger simulator.")
        if source.Text.Length > MostCharactersInAll then
            tooLarge $"The {source.Kind} may have at most {MostCharactersInAll} characters in all"
        let plain = source.Text.Replace('\u2212', '-').Replace('\u2019', '\'').Replace('\u00D7', '*')
        pieces plain
        |> Array.map (fun (place, piece) ->
            if piece.Length > MostCharacters || nesting piece > MostNesting then
                tooLarge (
                    $"A statement of the {source.Kind} may have at most {MostCharacters} characters and {MostNesting} "
                    + "levels of brackets or powers. Give names to its parts, as in k = a*exp(-E/T)"
                )
            let tilde = nextOutsideNames piece "~" 0
            { Claim =
                if tilde < piece.Length then
                    belief source place piece tilde
                else
                    equation source place piece
              Place = place })

    /// One expression, and nothing else.
    let formula (text: string) : Expression =
        let source = { Text = text; Kind = "formula"; File = None }
        match statements source with
        | [| { Claim = Bare expression } |] -> expression
        | _ -> refuseAt source 0 "one expression is expected, such as y + offset"
