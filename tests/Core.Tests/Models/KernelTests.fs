module Core.Tests.KernelTests

open Calib.Core
open Expecto
open MathNet.Numerics

/// From the definitions, with Math.NET's Bessel function.
let private plain (kernel: Kernel) (lengths: float[]) (a: float[]) (b: float[]) =
    let one (r: float) =
        match kernel.Shape with
        | _ when r = 0.0 -> 1.0
        | KernelShape.FreePower -> nan
        | KernelShape.Gaussian -> exp (-0.5 * r * r)
        | KernelShape.PowerExponential power -> exp -(r ** power)
        | KernelShape.Matern nu ->
            let x = sqrt (2.0 * nu) * r in
            2.0 ** (1.0 - nu) / SpecialFunctions.Gamma nu * x ** nu * SpecialFunctions.BesselK(nu, x)
    let scaled = Array.map2 (/) (Vector.minus a b) lengths
    if kernel.Separable then
        scaled |> Array.fold (fun product t -> product * one (abs t)) 1.0
    else
        one (sqrt (Vector.squares scaled))

[<Tests>]
let tests =
    testList
        "Kernel"
        [ property "every kernel's matrix is its definition" 8 (fun generator ->
              let inputs = 1 + generator.Below 4
              let left, right = Dense.points generator inputs 3, Dense.points generator inputs (1 + generator.Below 20)
              let both, lengths =
                  Array.map2 Array.append left right, Array.init inputs (fun _ -> exp (1.5 * generator.Normal()))
              for kernel in Dense.kernels do
                  let found = Kernel.matrix Workspace.Lasting kernel lengths left both
                  for i in 0..2 do
                      for j in 0 .. found.Columns - 1 do
                          near
                              1e-12
                              (plain kernel lengths (Points.row left i) (Points.row both j))
                              found[i, j]
                              (string kernel)
                  near 1e-12 (Dense.ofMatrix(found).RowSums().Sum()) (Array.sum found.Data) "the padding is zero")

          test "a Matern kernel of any smoothness is right from tiny distances to huge ones" {
              for nu in [ 0.1; 0.3; 1.0; 2.0; 7.7; 30.0 ] do
                  let kernel = ok (Kernel.parse $"matern({nu})")
                  for r in [ 0.0; 1e-7; 1e-3; 0.3; 1.0; 4.0; 20.0 ] do
                      near
                          1e-11
                          (plain kernel [| 1.0 |] [| r |] [| 0.0 |])
                          (Kernel.correlation kernel [| 1.0 |] [| r |] [| 0.0 |])
                          $"nu {nu} at {r}"
                  Expect.equal (Kernel.correlation kernel [| 1e-150 |] [| 1e100 |] [| 0.0 |]) 0.0 "far away"
          }

          test "far points have no correlation, however many inputs there are" {
              for kernel in Dense.kernels do
                  Expect.equal
                      (Kernel.correlation kernel (Array.create 150 1e-3) (Array.create 150 1.0) (Array.zeroCreate 150))
                      0.0
                      (string kernel)
          }

          test "an infinite length switches its input off" {
              for kernel in Dense.kernels do
                  near
                      1e-14
                      (Kernel.correlation kernel [| 2.0 |] [| 1.0 |] [| 0.0 |])
                      (Kernel.correlation kernel [| infinity; 2.0 |] [| 9.0; 1.0 |] [| 0.0; 0.0 |])
                      (string kernel)
          }

          property "the nearest points are those that sorting finds" 20 (fun generator ->
              let points, last = Dense.points generator 2 90, generator.Below 90
              let distance (j: int) =
                  pown (points[0][j] - points[0][89]) 2 + pown ((points[1][j] - points[1][89]) / 5.0) 2
              let found = (Kernel.correlator Kernel.matern52 [| 1.0; 5.0 |] points).Nearest(points, 89, last, 12)
              Expect.equal
                  (Array.rev found)
                  (Array.init last id |> Array.sortBy distance |> Array.truncate 12)
                  "the farthest first")

          test "names are read back, and bad ones refused" {
              for kernel in Dense.kernels do
                  Expect.equal (ok (Kernel.parse (string kernel))).Shape kernel.Shape "the shape"
              refused "no kernel" (Kernel.parse "matern")
              refused "from 0.1 to 2" (Kernel.parse "power-exponential(2.5)")
          }

          property "an orthogonal covariance has no weight on its constraints" 10 (fun generator ->
              let nodes, weights, at =
                  Dense.points generator 1 15, Dense.random generator 15 2, Dense.points generator 1 6
              let covariance =
                  Covariance.orthogonalTo nodes weights (Covariance.stationary Kernel.matern32 3.0 [| 0.3 |])
              Dense.agrees
                  1e-6
                  ((Dense.ofMatrix weights)
                      .TransposeThisAndMultiply(Dense.ofMatrix (covariance.Between Workspace.Lasting nodes at)))
                  (Matrix(2, 6))
                  "the weighted sums"
              near
                  1e-12
                  0.0
                  (Vector.largest (
                      Vector.minus
                          (covariance.Variances at)
                          (Matrix.diagonal (covariance.Between Workspace.Lasting at at))
                  ))
                  "the variances") ]
