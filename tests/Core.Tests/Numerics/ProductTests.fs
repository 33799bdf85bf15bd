module Core.Tests.ProductTests

open Calib.Core
open Expecto

let private sizes = Cases.triple (Cases.count 1 40) (Cases.count 1 70) (Cases.count 1 300)

/// C += sign * A' B. `Product.transposedJob` is inline and internal, so no other assembly can call it.
let private job (sign: float) (a: Matrix) (b: Matrix) (c: Matrix) : Update =
    { C = c.Data
      FromC = 0
      StrideC = c.Stride
      A = a.Data
      FromA = 0
      AcrossA = 1
      DownA = a.Stride
      B = b.Data
      FromB = 0
      StrideB = b.Stride
      Rows = a.Columns
      Columns = 8 * ((b.Columns + 7) / 8)
      Depth = a.Rows
      Sign = sign
      UpperOnly = false }

[<Tests>]
let tests =
    testList
        "Product"
        [ for width, update in [ 128, Product.update128; 256, Product.update256; 512, Product.update512 ] do
              forAllFilled
                  $"A' B at {width} bits is Math.NET's, and leaves the padding at zero"
                  25
                  sizes
                  (fun (rows, columns, depth) generator ->
                      let a, b, c =
                          Dense.random generator depth rows,
                          Dense.random generator depth columns,
                          Dense.random generator rows columns
                      let expected = Dense.ofMatrix c - (Dense.ofMatrix a).TransposeThisAndMultiply(Dense.ofMatrix b)
                      update (job -1.0 a b c)
                      Dense.agrees 1e-13 expected c "the product"
                      nearRelative
                          1e-12
                          (pown (expected.FrobeniusNorm()) 2)
                          (Vector.squares c.Data)
                          "the sum of squares with the padding")

              forAllFilled $"A B at {width} bits is Math.NET's" 25 sizes (fun (rows, columns, depth) generator ->
                  let a, b, c =
                      Dense.random generator rows depth, Dense.random generator depth columns, Matrix(rows, columns)
                  update { job 2.0 a b c with AcrossA = a.Stride; DownA = 1; Rows = rows; Depth = depth }
                  Dense.agrees 1e-13 (2.0 * Dense.ofMatrix a * Dense.ofMatrix b) c "the product")

              forAllFilled
                  $"the upper triangle of A' A at {width} bits is Math.NET's"
                  25
                  sizes
                  (fun (_, size, depth) generator ->
                      let a, c = Dense.random generator depth size, Matrix(size, size)
                      update { job 1.0 a a c with UpperOnly = true }
                      Matrix.mirrorUpper c
                      Dense.agrees
                          1e-13
                          ((Dense.ofMatrix a).TransposeThisAndMultiply(Dense.ofMatrix a))
                          c
                          "the Gram matrix")

          test "an empty product changes nothing" {
              let c = Dense.init 2 2 (fun _ _ -> 1.0)
              Product.addTransposed 1.0 (Matrix(0, 2)) (Matrix(0, 2)) c
              Expect.equal (Array.sum c.Data) 4.0 "C is as it was"
          } ]
