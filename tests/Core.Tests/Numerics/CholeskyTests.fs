module Core.Tests.CholeskyTests

open Calib.Core
open Expecto
open FsCheck.FSharp

/// Mostly small, and some past the edges of the tiles and of the inverse's panels.
let private sizes =
    let small, large = Cases.count 1 20, Cases.count 1 210
    Arb.fromGenShrink (Gen.frequency [ 2, small.Generator; 1, large.Generator ], large.Shrinker)

/// A positive definite matrix and its factor.
let private factored (size: int) (generator: Generator) =
    let a = Dense.init size size (fun i j -> if i = j then 1.0 else 0.0)
    Product.addGram 1.0 (Dense.random generator (size + 2) size) a
    let root = Workspace.Lasting.Copy a
    Expect.isTrue (Cholesky.factor root) "it factors"
    Dense.ofMatrix a, root

[<Tests>]
let tests =
    testList
        "Cholesky"
        [ forAllFilled "the factor, determinant and inverse are Math.NET's" 40 sizes (fun size generator ->
              let a, root = factored size generator
              Dense.agrees 1e-11 (a.Cholesky().Factor.Transpose()) root "the factor"
              nearRelative
                  1e-11
                  (a.Cholesky().DeterminantLn)
                  (Cholesky.logDeterminant root root.Rows)
                  "the log determinant"
              Dense.agrees 1e-10 (a.Inverse()) (Cholesky.inverse Workspace.Lasting root) "the inverse"
              Expect.equal
                  (Cholesky.inverseOn (Execution.withThreads 3 Execution.standard) Workspace.Lasting root).Data
                  (Cholesky.inverse Workspace.Lasting root).Data
                  "any thread count")

          forAllFilled "solves are Math.NET's" 40 sizes (fun size generator ->
              let a, root = factored size generator
              let b = Dense.random generator root.Rows (1 + generator.Below 30)
              let expected, first = a.Solve(Dense.ofMatrix b), Matrix.column b 0
              near
                  1e-9
                  0.0
                  (Vector.largest (Vector.minus (Cholesky.solve root first) (expected.Column(0).ToArray())))
                  "one vector"
              near
                  1e-9
                  0.0
                  (Vector.largest (Vector.minus (Cholesky.colour root (Cholesky.lowerOf root first)) first))
                  "colouring undoes whitening"
              Cholesky.solveLower root root.Rows b 0
              Cholesky.solveUpper root root.Rows b 0
              Dense.agrees 1e-10 expected b "many vectors")

          forAllFilled "columns past the leading block are whitened" 20 sizes (fun size generator ->
              let a, root = factored size generator
              let extra = generator.Normals size
              let wide = Dense.init size (size + 1) (fun i j -> if j < size then a[i, j] else extra[i])
              Expect.isTrue (Cholesky.factorLeading wide size) "it factors"
              near
                  1e-10
                  0.0
                  (Vector.largest (Vector.minus (Matrix.column wide size) (Cholesky.lowerOf root extra)))
                  "the last column")

          test "what is not positive definite is refused, or regularised" {
              for corner in [ 1.0; 0.5; nan; infinity ] do
                  Expect.isFalse
                      (Cholesky.factor (Dense.init 2 2 (fun i j -> if i + j = 2 then corner else 1.0)))
                      $"a corner of {corner}"
              Expect.isSome
                  (Cholesky.regularised Workspace.Lasting 0.0 (Dense.init 9 9 (fun _ _ -> 1.0)))
                  "a singular matrix"
              Expect.isNone
                  (Cholesky.regularised Workspace.Lasting 0.0 (Dense.init 2 2 (fun i j -> if i = j then 1.0 else 2.0)))
                  "an indefinite one"
          }

          forAllFilled "the inverse's diagonal is Math.NET's" 20 sizes (fun size generator ->
              let a, root = factored size generator
              let found = Cholesky.inverseDiagonal (Execution.withThreads 3 Execution.standard) root
              near 1e-10 0.0 (Vector.largest (Vector.minus (a.Inverse().Diagonal().ToArray()) found)) "the diagonal")

          test "a large factor is the same at any thread count" {
              let a = Dense.init 611 611 (fun i j -> exp (-float(abs (i - j)) / 40.0))
              let factor (threads: int) =
                  let root = Workspace.Lasting.Copy a
                  Expect.isTrue (Cholesky.factorOn (Execution.withThreads threads Execution.standard) root) "it factors"
                  root
              let shared = factor 3
              let product = Matrix(611, 611)
              Product.addGram 1.0 shared product
              Dense.agrees 1e-12 (Dense.ofMatrix a) product "U' U"
              Expect.isTrue (shared.Data = (factor 1).Data) "the same numbers"
          } ]
