/// Whatever the text, a parser gives a result that can be used, or a named error.
module Core.Tests.ParserFuzzTests

open System
open Calib.Core
open Expecto

let private pieces =
    "( ) ( ) [ ] ` ' = ; , . ^ ** * / + - e E 1e999 1e-999 1e 0 0.0 -0 2 .5 1e308 0x1F nan inf Infinity x y a pi exp( log( pow( min( y' y(0) \u2212 \u00e9 \ud800 \u0663 \n \r \t \000"
        .Split
        ' '

/// One of the samples, with a few stretches cut, repeated or replaced.
let private mutated (samples: string list) (generator: Generator) =
    let change (text: string) _ =
        let at = generator.Below(text.Length + 1)
        let length, piece = min (generator.Below 5) (text.Length - at), pieces[generator.Below pieces.Length]
        match generator.Below 8 with
        | 0 -> text.Remove(at, length)
        | 1 -> text.Insert(at, String.replicate (generator.Below 300) (text.Substring(at, length)))
        | 2 -> text.Insert(at, " ")
        | 3
        | 4 -> text.Remove(at, length).Insert(at, piece)
        | _ -> text.Insert(at, piece)
    List.fold change samples[generator.Below samples.Length] [ 0 .. generator.Below 3 ]

let private evaluate (simulator: Simulator) =
    let size = simulator.ParameterNames.Length
    let inputs = simulator.InputNames |> Array.map (fun _ -> [| 0.5; 2.0 |])
    simulator.Evaluate(Evaluation.create inputs 0 2 (Array.create size 0.7) (Matrix(2, 1 + size)))

/// Some of the texts must parse and some must not, or the test would show little.
let private fuzz
    (name: string)
    (count: int)
    (samples: string list)
    (parse: string -> Result<'T, string>)
    (employ: 'T -> unit)
    =
    test name {
        let generator = Generator(Seed.create 9)
        let parses _ =
            let text = mutated samples generator
            try
                match parse text with
                | Ok parsed ->
                    employ parsed
                    1.0
                | Error message ->
                    Expect.stringEnds message "." "a whole sentence"
                    0.0
            with failure ->
                failtestf "%A on: %s" failure text
        near 0.47 0.5 (Statistics.mean (Array.init count parses)) "the share that parses"
    }

let private onSmallStack (work: unit -> unit) =
    let failure = ref None
    let thread =
        Threading.Thread(
            (fun () ->
                try
                    work ()
                with fault ->
                    failure.Value <- Some fault),
            1 <<< 20
        )
    thread.Start()
    thread.Join()
    Option.iter raise failure.Value

[<Tests>]
let tests =
    let formula (text: string) = Simulator.formula text [ "x" ]
    testList
        "Parser fuzz"
        [ fuzz
              "formulas"
              4000
              [ "a*exp(-b*x)"; "(1 - a*b*x)^(-1/b)"; "max([x], `k 2`) ** 2 / pow(x, .5e1)" ]
              formula
              evaluate
          fuzz
              "equations"
              2000
              [ "y' = a*y^(1+b); y(0) = 1"; "u' = v; v' = -k*u\nu(0) = u0; v(0) = 0" ]
              (fun text -> Simulator.ode text "x" None [ "x" ])
              evaluate
          fuzz
              "priors"
              4000
              [ "normal(0, 2)"
                "inversegamma(181/19, 81/95000)"
                "beta(2, 5)"
                "gamma(2,1)"
                "uniform(0, 1)"
                "3.5" ]
              Prior.parse
              (fun prior ->
                  Expect.equal (string (ok (Prior.parse (string prior)))) (string prior) "it reads back"
                  Expect.isFalse (Double.IsNaN(Prior.logDensity prior 0.5)) "a density"
                  if Unknown.isFree (Unknown.real "a" prior) then
                      Expect.isFalse (Double.IsNaN(Unknown.quantile (Unknown.real "a" prior) 0.5)) "a median")
          fuzz "kernels" 1000 [ "matern(2.2)"; "power-exponential(1.5)"; "gaussian" ] Kernel.parse (fun kernel ->
              Expect.equal (string (ok (Kernel.parse (string kernel)))) (string kernel) "it reads back")
          test "the longest and deepest formulas fit a 1 MB stack" {
              let chain (link: string) = String.replicate ((FormulaParser.MostCharacters - 1) / link.Length) link + "x"
              let nested (opening: string) =
                  String.replicate FormulaParser.MostNesting opening + "a" + String(')', FormulaParser.MostNesting)
              onSmallStack (fun () ->
                  for text in
                      [ chain "a+"; chain "a*"; chain "a/"; chain "-"; nested "("; nested "sin(a*"; nested "a^(" ] do
                      evaluate (ok (formula text))
                  for text in [ chain "a^"; chain "a^-"; chain "[)]+(" ] do
                      refused "at most" (formula text))
          }
          test "a formula past a limit is refused" {
              refused "at most 4000 characters" (formula (String.replicate 2001 "a+" + "a"))
              refused "50 levels" (formula (String('(', 51) + "a" + String(')', 51)))
              refused "too large" (formula "1e999*x")
          } ]
