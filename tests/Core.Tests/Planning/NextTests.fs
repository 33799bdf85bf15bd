module Core.Tests.NextTests

open Calib.Core
open Expecto

let private run = Execution.standard
let private named (points: float[][]) = [ "x", points[0]; "y", points[1] ]
let private query (points: float[][]) = ok (Query.at (named points))
let private scattered (generator: Generator) (count: int) =
    Array.init 2 (fun _ -> Array.init count (fun _ -> generator.Uniform()))
let private grid (side: int) =
    [| Array.init (side * side) (fun k -> float (k / side) / float side)
       Array.init (side * side) (fun k -> float (k % side) / float side) |]
let private meanSd posterior query = Array.averageBy Mixture.sd (ok (Posterior.predict run posterior query)).All

/// With its hyperparameters fixed, a map's sd does not depend on the values.
let private mapAt (noise: float) (points: float[][]) =
    let model =
        [ "field.sd", 1.0; "field.length", 0.3; "noise.sd", noise ]
        |> List.fold
            (fun model (name, value) -> MapModel.withPrior name (Prior.fixedAt value) model)
            (MapModel.standard |> MapModel.withKernel Kernel.matern32 |> MapModel.withTrend Trend.Linear)
    ok (FieldMap.fit run model (named points) (points[0] |> Array.mapi (fun k x -> sin (7.0 * x) + noise * float k)))

let private joined (points: float[][]) (more: float list list) =
    points |> Array.mapi (fun k column -> Array.append column [| for point in more -> point[k] |])

[<Tests>]
let tests =
    testList
        "Next"
        [ property "each mean sd is a refit's, when adding and when dropping" 6 (fun generator ->
              let noise, points, targets =
                  [| 0.0; 0.2 |][generator.Below 2], scattered generator 15, query (scattered generator 40)
              let plan, map =
                  NextPlan.among (query (scattered generator 30)) |> NextPlan.withTargets targets, mapAt noise points
              let added, dropped = ok (Next.add run 4 plan map), ok (Next.drop run 3 plan map)
              nearRelative 1e-8 (meanSd map targets) added.MeanSdBefore "before"
              added.MeanSds
              |> List.iteri (fun k sd ->
                  nearRelative 1e-7 (meanSd (mapAt noise (joined points added.Points[..k])) targets) sd "added")
              let without (gone: float list) =
                  meanSd
                      (mapAt
                          noise
                          (Points.pick
                              (Indices.indicesWhere 15 (fun i -> not (List.contains points.[0].[i] gone)))
                              points))
                      targets
              dropped.MeanSds
              |> List.iteri (fun k sd ->
                  nearRelative 1e-7 (without (List.map List.head dropped.Points[..k])) sd "dropped")
              nearRelative
                  1e-7
                  (Array.min (points[0] |> Array.map (List.singleton >> without)))
                  dropped.MeanSds.Head
                  "the least missed")
          property "no single exchange improves on the choice" 4 (fun generator ->
              let points, candidates = scattered generator 8, scattered generator 20
              let chosen = ok (Next.add run 3 (NextPlan.among (query candidates)) (mapAt 0.1 points))
              for slot in 0..2 do
                  for other in List.except chosen.Rows [ 0..19 ] do
                      let swapped = List.updateAt slot (List.ofArray (Points.row candidates other)) chosen.Points
                      Expect.isGreaterThan
                          (meanSd (mapAt 0.1 (joined points swapped)) (query candidates))
                          (0.999 * List.last chosen.MeanSds)
                          "the exchange")
          property "a tableau's trials are its toggles, and toggles undo each other" 5 (fun generator ->
              let outlook, some =
                  Next.outlookOf run [| mapAt 0.1 (scattered generator 8) |],
                  DesignPosterior.unnamed (scattered generator 21)
              let tableau =
                  Tableau(run, 1.0, Effects.ofAdding run outlook [| 0, 1.0 |] some some, Array.create 21 (1.0 / 21.0))
              let before = tableau.MeanSd
              List.iter tableau.Toggle [ 3; 9; 14 ]
              let trial = tableau.Trials(9, fun _ -> true)[5]
              List.iter tableau.Toggle [ 9; 5 ]
              nearRelative 1e-10 trial tableau.MeanSd "an exchange"
              List.iter tableau.Toggle [ 3; 5; 14 ]
              nearRelative 1e-10 before tableau.MeanSd "undone")
          test "a route keeps to its length, gains more the longer it is, and beats a lawn-mower" {
              let points, cells = scattered (Generator(Seed.create 1)) 8, query (grid 30)
              let sds =
                  [ for travel in [ 0.6; 2.0; 50.0 ] do
                        let route =
                            ok (
                                Next.add
                                    run
                                    10
                                    (NextPlan.among cells |> NextPlan.withRoute [ "x", 0.0; "y", 0.0 ] travel)
                                    (mapAt 0.1 points)
                            )
                        let length =
                            [ 0.0; 0.0 ] :: route.Points
                            |> List.pairwise
                            |> List.sumBy (fun (a, b) -> sqrt (pown (a[0] - b[0]) 2 + pown (a[1] - b[1]) 2))
                        near 1e-12 length (List.last route.Travelled) "the distance"
                        Expect.isTrue
                            (length <= travel && (List.distinct route.Rows).Length = 10)
                            "ten stops within reach"
                        List.last route.MeanSds ]
              Expect.isDescending sds "by travel"
              let mower = [ for k in 0..9 -> [ (if k < 5 then 0.25 else 0.75); 0.2 + 0.145 * float (min k (9 - k)) ] ]
              Expect.isLessThan sds[1] (meanSd (mapAt 0.1 (joined points mower)) cells) "against two lanes"
          }
          test "units, row order and threads do not change the choice" {
              let points, cells, order =
                  scattered (Generator(Seed.create 2)) 12, grid 35, Generator(Seed.create 3).Permutation 1225
              let choose (execution: Execution) (unit: float) (candidates: float[][]) =
                  let scaled = Array.map (Array.map (fun x -> unit * x))
                  let map =
                      ok (
                          FieldMap.fit
                              run
                              (MapModel.withKernel Kernel.matern32 MapModel.standard)
                              (named (scaled points))
                              (points[0] |> Array.map (fun x -> sin (9.0 * x)))
                      )
                  (ok (Next.add execution 5 (NextPlan.among (query (scaled candidates))) map)).Rows
              Expect.equal
                  (choose (Execution.withThreads 1 run) 1000.0 (Points.pick order cells) |> List.map (Array.get order))
                  (choose run 1.0 cells)
                  "the rows"
          }
          test "refuses what cannot be done" {
              let plan, map = NextPlan.among (query (grid 2)), mapAt 0.1 (scattered (Generator(Seed.create 4)) 6)
              refused "1 to 4" (Next.add run 5 plan map)
              refused "1 to 5" (Next.drop run 6 plan map)
              refused "No candidate is within" (Next.add run 1 (NextPlan.withRoute [ "x", 9.0; "y", 9.0 ] 1.0 plan) map)
              Expect.equal (ok (Next.drop run 5 plan map)).Rows.Length 3 "a linear trend needs three places"
          } ]
