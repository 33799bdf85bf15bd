/// The ends of intervals where a posterior is far from normal, against quadrature and against Stan.
module Core.Tests.TailTests

open Calib.Core
open Expecto

let private alone (model: FleetModel) = FleetModel.withDiscrepancy Discrepancy.Absent model

/// Each median is within 4% of the reference's 90% width, and each end within 10%.
let private matchesPosteriorDb (name: string) (responses: string list) =
    test $"{name} matches posteriordb from no starting values" {
        let table = sharedNumbers $"cases/dynamics/{name}/data.csv"
        let reference = sharedText $"cases/dynamics/{name}/reference.csv"
        let text = System.IO.File.ReadAllText(sharedFile $"cases/dynamics/{name}/equations.txt")
        let each (column: string -> 'T[]) = Array.concat (List.map column responses)
        let data =
            FleetData.single [ "t", each (fun _ -> table["t"]) ] (each (fun response -> table[response]))
            |> Result.bind (FleetData.withResponses (each (Array.create table["t"].Length)))
        let posterior =
            FleetModel.create (ok (Simulator.equations text (Some "t") responses [ "t" ]))
            |> FleetModel.withObservation None Observation.LogNormal
            |> alone
            |> fitFleet (ok data)
        Expect.isEmpty posterior.Warnings "warnings"
        for row, quantity in Array.indexed reference["name"] do
            let expected (column: string) = (numbers reference[column])[row]
            for column, p, share in [ "q05", 0.05, 0.1; "q50", 0.5, 0.04; "q95", 0.95, 0.1 ] do
                let found = (estimateOf quantity posterior).Quantile p
                near (share * (expected "q95" - expected "q05")) (expected column) found $"{column} of {quantity}"
    }

[<Tests>]
let tests =
    testList
        "Tails"
        [ matchesPosteriorDb "lynx-hare" [ "hare"; "lynx" ]
          matchesPosteriorDb "saturating" [ "y" ]

          test "the spread of the eight schools matches quadrature" {
              let table = sharedText "cases/fits/eight-schools/data.csv"
              let data =
                  FleetData.create table["school"] [] (numbers table["y"])
                  |> Result.bind (FleetData.withSds (numbers table["sd"]))
              let spread =
                  alone (formulaModel "mu" [])
                  |> FleetModel.withVarying [ "mu" ]
                  |> FleetModel.withPrior "mu" (Prior.normal 0.0 5.0)
                  |> FleetModel.withPrior "mu.spread" (Prior.halfCauchy 5.0)
                  |> fitFleet (ok data)
                  |> estimateOf "mu.spread"
              nearRelative 0.02 3.598 spread.Mean "mean"
              nearRelative 0.02 3.220 spread.Sd "sd"
              nearRelative 0.02 11.87 (spread.Quantile 0.975) "upper bound"
              nearRelative 0.05 0.123 (spread.Quantile 0.025) "lower bound"
          } ]
