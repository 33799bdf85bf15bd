/// Small cases for the tests of calibration from runs.
module internal Core.Tests.JointCases

open Calib.Core

/// A Latin hypercube on the unit cube, as one array for each column.
let hypercube (generator: Generator) (rows: int) (columns: int) : float[][] =
    Array.init columns (fun _ ->
        generator.Permutation rows
        |> Array.map (fun cell -> (float cell + generator.Uniform()) / float rows))

/// Three inputs, then two parameters.
let simulate (p: float[]) : float = sin (2.0 * p[0] + 2.0 * p[3]) + 3.0 * p[4] * (p[1] - 0.4) + p[3] * p[2]

let named (columns: float[][]) : (string * float[])[] =
    Array.zip (Array.take columns.Length [| "x"; "y"; "z"; "a"; "b" |]) columns

let outputs (runs: float[][]) : float[] = Array.init runs[0].Length (Points.row runs >> simulate)

/// 14 runs and 9 measurements. Two runs share their inputs, and so do some measurements.
let small (generator: Generator) : JointData =
    let runs = hypercube generator 13 5 |> Array.map (fun column -> Array.append column [| column[0] |])
    let field = hypercube generator 6 3 |> Array.map (fun column -> Array.append column (Array.take 3 column))
    ok (
        JointData.create
            (named field)
            (generator.Normals 9)
            (named runs)
            (Vector.plus (outputs runs) 0.05 (generator.Normals 14))
    )

let ball () : JointData =
    let field, runs = sharedNumbers "data/ball-field.csv", sharedNumbers "data/ball-runs.csv"
    ok (
        JointData.create
            [ "height", field["height"] ]
            field["time"]
            [ "height", runs["height"]; "gravity", runs["gravity"] ]
            runs["time"]
    )

let brief (draws: int) : JointModel -> JointModel =
    JointModel.withSampling (
        Sampling.standard |> Sampling.withChains 1 |> Sampling.withWarmup 100 |> Sampling.withDraws draws
    )

let estimate (posterior: Posterior) (name: string) : Estimate = (Posterior.tryFind name posterior).Value

let predict (posterior: Posterior) (shape: Query -> Query) (columns: (string * float[]) seq) : Mixture[] =
    (ok (Posterior.predict Execution.standard posterior (shape (ok (Query.at columns))))).All
