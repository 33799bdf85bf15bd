/// Random priors and formulas, which shrink to a least failing case.
[<AutoOpen>]
module Core.Tests.ModelArbitraries

open Calib.Core
open FsCheck
open FsCheck.FSharp

/// A family with its arguments, cut off at two of its own quantiles, where 0 and 1 cut nothing.
type PriorCase =
    { Family: string
      Arguments: float list
      Cuts: float * float }

    member this.Prior: Prior =
        let whole = ok (Prior.parse (this.Family + "(" + listed (List.map showExactly this.Arguments) + ")"))
        let unknown = Unknown.real "a" whole
        let at (p: float) =
            if p = 0.0 then -infinity
            elif p = 1.0 then infinity
            else unknown.Transform.Value(Unknown.quantile unknown p)
        Prior.truncated (at (fst this.Cuts)) (at (snd this.Cuts)) whole

/// A formula in the input x and the parameters a, b and c. It is smooth and finite where those are between 0.5 and 2.
type FormulaCase =
    | Leaf of string
    | Wrapped of pattern: string * FormulaCase
    | Joined of pattern: string * FormulaCase * FormulaCase

    member this.Text: string =
        match this with
        | Leaf text -> text
        | Wrapped(pattern, a) -> pattern.Replace("A", "(" + a.Text + ")")
        | Joined(pattern, a, b) -> pattern.Replace("A", "(" + a.Text + ")").Replace("B", "(" + b.Text + ")")

[<RequireQualifiedAccess>]
module Arbitraries =
    let priors: Arbitrary<PriorCase> =
        let isFree (family: PriorFamily) = family.Name <> "fixed" && family.Name <> "jeffreys"
        let generate =
            gen {
                let! family = Gen.elements (Array.filter isFree PriorFamilies.all)
                let! steps = Gen.listOfLength family.Arguments.Length (Gen.choose (6, 40))
                let! lower = Gen.elements [ 0.0; 0.0; 0.1; 0.45 ]
                let! upper = Gen.elements [ 1.0; 1.0; 0.55; 0.99 ]
                // Rising arguments suit every family.
                let arguments = steps |> List.scan (+) 0 |> List.tail |> List.map (fun tenths -> float tenths / 10.0)
                return { Family = family.Name; Arguments = arguments; Cuts = lower, upper }
            }
        let shrink (case: PriorCase) =
            [ { case with Cuts = 0.0, snd case.Cuts }
              { case with Cuts = fst case.Cuts, 1.0 }
              { case with Arguments = List.init case.Arguments.Length (fun k -> float (k + 1)) } ]
            |> Seq.filter ((<>) case)
        Arb.fromGenShrink (generate, shrink)

    let formulas: Arbitrary<FormulaCase> =
        let leaves = Gen.elements [ "x"; "x"; "a"; "b"; "c"; "1"; "0"; "2"; "0.3" ] |> Gen.map Leaf
        let unary =
            [ "-A"
              "A^2"
              "(1 + A^2)^-3"
              "exp(-A^2)"
              "log(1 + A^2)"
              "sqrt(1 + A^2)"
              "sin(A)"
              "cos(A)"
              "atan(A)"
              "tanh(A)"
              "erf(A)" ]
        let binary = [ "A + B"; "A - B"; "A * B"; "A / (2 + B^2)"; "(1 + A^2)^sin(B)" ]
        let rec tree (depth: int) : Gen<FormulaCase> =
            if depth = 0 then
                leaves
            else
                let smaller = tree (depth - 1)
                Gen.frequency
                    [ 1, leaves
                      3, Gen.map2 (fun pattern a -> Wrapped(pattern, a)) (Gen.elements unary) smaller
                      5, Gen.map3 (fun pattern a b -> Joined(pattern, a, b)) (Gen.elements binary) smaller smaller ]
        let rec shrink (case: FormulaCase) : FormulaCase list =
            match case with
            | Leaf "1" -> []
            | Leaf _ -> [ Leaf "1" ]
            | Wrapped(pattern, a) -> a :: [ for less in shrink a -> Wrapped(pattern, less) ]
            | Joined(pattern, a, b) ->
                [ a; b ]
                @ [ for less in shrink a -> Joined(pattern, less, b) ]
                @ [ for less in shrink b -> Joined(pattern, a, less) ]
        Arb.fromGenShrink (tree 4, shrink >> Seq.ofList)
