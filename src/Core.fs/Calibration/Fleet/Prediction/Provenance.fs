namespace Calib.Core

open System
open System.Globalization

/// What an update needs to know of how a fit came about.
[<NoEquality; NoComparison>]
type internal Provenance =
    {
        /// The model before the data changed anything in it.
        Asked: FleetModel
        /// How many rows, from the first, there were when the default priors and the form were last chosen.
        FittedRows: int
        /// By machine and response, how far its readings were from their predictions in the last updates, oldest first.
        Recent: Map<string * string, float[]>
    }

/// Keeps what was asked of a fit as names and values, for what the fitted model does not show.
[<RequireQualifiedAccess>]
module internal AskedSettings =
    let private scales = [ Scale.Auto, "auto"; Scale.Additive, "additive"; Scale.Relative, "relative" ]
    let private methods = [ Method.Auto, "auto"; Method.Inla, "inla only"; Method.Mcmc, "mcmc" ]

    let private forms =
        [ for form in [ Discrepancy.Shared; Discrepancy.Pooled; Discrepancy.Individual; Discrepancy.Absent ] ->
              form, FleetModel.discrepancyName form ]

    let private rules =
        [ for rule in [ Integration.Auto; Integration.Ccd; Integration.Grid; Integration.Mode ] ->
              rule, Integrator.name rule ]

    let write (model: FleetModel) : (string * string)[] =
        let nameIn (choices: ('T * string) list) (value: 'T) = snd (List.find (fst >> (=) value) choices)
        let sampling = model.Sampling
        [| "asked.model", nameIn forms model.Discrepancy
           "asked.optional", string model.Fields.CommonIsOptional
           "asked.inputs", string model.Fields.Inputs.IsSome
           for input in defaultArg model.Fields.Inputs [||] do
               "asked.input", input
           "scale", model.Fields.Scale |> Option.fold (fun _ -> nameIn scales) ""
           "method", nameIn methods model.Method
           "integration", nameIn rules model.Integration
           for name, value in model.Starts do
               "start." + name, value.ToString("R", CultureInfo.InvariantCulture)
           "sampling.chains", string sampling.Chains
           "sampling.thin", string sampling.Thin
           "sampling.gibbs", string sampling.Gibbs
           for name, count in [ "sampling.draws", sampling.Draws; "sampling.warmup", sampling.Warmup ] do
               if count.IsSome then
                   name, string count.Value |]

    /// A fit saved in format 1 or 2 has only the settings that it reported. It keeps its scale, and MCMC if that was used.
    let read (settings: (string * string)[]) (fitted: FleetModel) : FleetModel =
        let all (name: string) = settings |> Array.filter (fst >> (=) name) |> Array.map snd
        let one (name: string) = Array.tryHead (all name)
        let choice (name: string) (choices: ('T * string) list) =
            choices |> List.tryFind (fun (_, text) -> one name = Some text) |> Option.map fst
        let flag (name: string) = one name |> Option.map Boolean.Parse
        let count (name: string) = one name |> Option.map int
        let fields = fitted.Fields
        { fitted with
            Fields =
                { fields with
                    Form = defaultArg (choice "asked.model" forms) fields.Form
                    CommonIsOptional = defaultArg (flag "asked.optional") fields.CommonIsDropped
                    CommonIsDropped = false
                    Steady = [||]
                    Scale = choice "scale" scales
                    Inputs =
                        match flag "asked.inputs" with
                        | Some named -> if named then Some(all "asked.input") else None
                        | None -> fields.Inputs }
            Method = defaultArg (choice "method" methods) Method.Auto
            Integration = defaultArg (choice "integration" rules) Integration.Auto
            Starts =
                [| for name in
                       fitted.Simulator.ParameterNames
                       |> Array.collect (fun own -> [| own; Categories.origin fitted.Simulator own |])
                       |> Array.distinct do
                       for value in all ("start." + name) -> name, Double.Parse(value, CultureInfo.InvariantCulture) |]
            Sampling =
                { Chains = defaultArg (count "sampling.chains") Sampling.standard.Chains
                  Thin = defaultArg (count "sampling.thin") Sampling.standard.Thin
                  Gibbs = defaultArg (flag "sampling.gibbs") false
                  Draws = count "sampling.draws"
                  Warmup = count "sampling.warmup" } }
