module Core.Tests.DesignTests

open Calib.Core
open Expecto

let private execution = Execution.standard
let private cube (inputs: int) = List.init inputs (fun k -> ok (Extent.linear $"x{k}" 0.0 1.0))
let private make (seed: int) (criterion: DesignCriterion) (inputs: int) (runs: int) =
    ok (Design.create execution seed criterion (cube inputs) runs)
let private least (design: (string * float[]) list) = Design.leastDistance (Array.ofList (List.map snd design))
let private cells (count: int) (values: float[]) = values |> Array.map (fun x -> int (x * float count)) |> Array.sort

[<Tests>]
let tests =
    testList
        "Design"
        [ property "every kind is a Latin hypercube" 12 (fun generator ->
              let inputs, runs = 1 + generator.Below 3, 1 + generator.Below 12
              for criterion in
                  [ DesignCriterion.Random
                    DesignCriterion.Maximin
                    DesignCriterion.Imspe(Kernel.matern52, Array.create inputs 0.5) ] do
                  for _, values in make (generator.Below 100) criterion inputs runs do
                      Expect.equal (cells runs values) (Array.init runs id) "one run in each cell")

          test "maximin designs reach the distances of OpenTURNS's annealing" {
              Expect.isGreaterThan (least (make 1 DesignCriterion.Maximin 22 100)) 1.62 "100 runs of 22 inputs"
              for seed in 1..8 do
                  Expect.isGreaterThan (least (make seed DesignCriterion.Maximin 5 50)) 0.55 "50 runs of 5"
          }

          test "more runs go into empty cells, and keep away from the old ones" {
              let old = make 1 DesignCriterion.Maximin 3 20
              let extended criterion =
                  List.map2
                      (fun (name, a) (_, b) -> name, Array.append a b)
                      old
                      (ok (Design.extend execution 1 criterion (cube 3) old 40))
              for _, values in extended DesignCriterion.Maximin do
                  Expect.equal (cells 60 values) (Array.init 60 id) "the whole is a Latin hypercube"
              Expect.isGreaterThan
                  (least (extended DesignCriterion.Maximin))
                  (0.8 * least (make 1 DesignCriterion.Maximin 3 60))
                  "nearly as spread as a fresh design"
          }

          property "a design's RAUV is its average predictive variance, and no less than the bound" 8 (fun generator ->
              let kernel, lengths =
                  Kernel.separable Dense.kernels[generator.Below Dense.kernels.Length],
                  Array.init 2 (fun _ -> 0.2 + 0.3 * generator.Uniform())
              let design = make (generator.Below 100) DesignCriterion.Random 2 12
              let points, field =
                  Array.ofList (List.map snd design),
                  { Kernel = kernel; Sd = 1.0; Lengths = lengths; Noise = 0.0; Jitter = 0.0 }
              let grid =
                  [| Array.init 6400 (fun i -> (float (i / 80) + 0.5) / 80.0)
                     Array.init 6400 (fun i -> (float (i % 80) + 0.5) / 80.0) |]
              let cross, found =
                  Dense.prior field points grid, ok (Design.rauv execution kernel lengths (cube 2) design)
              nearRelative
                  0.003
                  (sqrt (
                      1.0
                      - cross.PointwiseMultiply((Dense.prior field points points).Solve cross).ColumnSums().Sum()
                        / 6400.0
                  ))
                  found
                  "the RAUV"
              Expect.isGreaterThan found (ok (SampleSize.rauvFor kernel lengths 12)) "the bound")

          test "the RAUV stays right where the correlations are nearly singular" {
              // On a grid the explained share is the product of each input's, and one input's matrix is far from singular.
              let levels = [| 0.05; 0.25; 0.5; 0.75; 0.95 |]
              let one = ok (Design.rauv execution Kernel.gaussian [| 0.6 |] (cube 1) [ "x0", levels ])
              let grid = List.init 3 (fun k -> $"x{k}", Array.init 125 (fun i -> levels[i / pown 5 k % 5]))
              nearRelative
                  0.002
                  (sqrt (1.0 - pown (1.0 - one * one) 3))
                  (ok (Design.rauv execution Kernel.gaussian (Array.create 3 0.6) (cube 3) grid))
                  "the RAUV"
          }

          test "an IMSPE design beats a maximin one, and comes within six runs of the bound, as in Harari et al." {
              let lengths = [| 9.09; 1.59; 1.79; 0.56 |] |> Array.map (SampleSize.lengthOfHarari Kernel.gaussian)
              let rauv criterion =
                  ok (Design.rauv execution Kernel.gaussian lengths (cube 4) (make 1 criterion 4 27))
              Expect.isLessThan
                  (rauv (DesignCriterion.Imspe(Kernel.gaussian, lengths)))
                  (min 0.05 (0.9 * rauv DesignCriterion.Maximin))
                  "the RAUV"
          }

          test "sizes past the limits are refused" {
              refused "at least 1" (Design.create execution 1 DesignCriterion.Random (cube 2) 0)
              refused "--kind random" (Design.create execution 1 DesignCriterion.Maximin (cube 2) System.Int32.MaxValue)
              refused "given twice" (Design.create execution 1 DesignCriterion.Random (cube 1 @ cube 1) 3)
              refused
                  "one for each"
                  (Design.create execution 1 (DesignCriterion.Imspe(Kernel.gaussian, [| 1.0 |])) (cube 2) 3)
          } ]
