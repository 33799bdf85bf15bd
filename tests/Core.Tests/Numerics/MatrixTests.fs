module Core.Tests.MatrixTests

open Calib.Core
open Expecto

[<Tests>]
let tests =
    testList
        "Matrix"
        [ test "transposing and mirroring move every entry, at every size" {
              for size in 0..37 do
                  for move, expected in
                      [ Matrix.transposeInPlace, (fun i j -> 100 * j + i)
                        Matrix.mirrorUpper, (fun i j -> 100 * min i j + max i j)
                        Matrix.mirrorLower, (fun i j -> 100 * max i j + min i j) ] do
                      let square = Dense.init size size (fun i j -> float (100 * i + j))
                      move square
                      Expect.equal
                          square.Data
                          (Dense.init size size (fun i j -> float (expected i j))).Data
                          $"{size} rows"
          }

          test "buffers that are lent together are apart, and come back as zeros" {
              for length in [ 1; 63; 64; 65; 4096; 4097; 131072; 131073 ] do
                  for _ in 1..2 do
                      use workspace = new Workspace(true)
                      for _ in 1..10 do
                          let buffer = workspace.Buffer length
                          Expect.equal (Vector.largest (Array.take length buffer)) 0.0 $"{length} zeros"
                          Array.fill buffer 0 length 1.0
          } ]
