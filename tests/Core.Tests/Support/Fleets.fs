/// Short ways to fit a fleet in a test.
[<AutoOpen>]
module Core.Tests.Fleets

open Calib.Core

let oneThread = Execution.withThreads 1 Execution.standard

let fitFleet (data: FleetData) (model: FleetModel) = ok (Fleet.fit oneThread model data)

let estimateOf (name: string) (posterior: Posterior) = (Posterior.tryFind name posterior).Value

let predictionsOf (posterior: Posterior) (query: Query) =
    Seq.toArray (ok (Posterior.predict oneThread posterior query)).Distributions

let formulaModel (text: string) (columns: string list) = FleetModel.create (ok (Simulator.formula text columns))

let sharedFleet (name: string) (machine: string) (inputs: string list) (response: string) =
    let table = sharedText $"data/{name}.csv"
    ok (
        FleetData.create table[machine] [ for input in inputs -> input, numbers table[input] ] (numbers table[response])
    )
