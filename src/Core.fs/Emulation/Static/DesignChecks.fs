namespace Calib.Core

/// Faults of a design that leaving runs out cannot show, since the runs left out share them.
[<RequireQualifiedAccess>]
module internal DesignChecks =
    /// An input that the others predict to within this share of its sd was not set freely.
    [<Literal>]
    let private Follows = 0.25

    /// Only this many of the least evenly spread inputs are tried as outputs, since each costs a fit.
    [<Literal>]
    let private MostSuspects = 12

    let private twoLevels (names: string[]) (points: float[][]) : Warning option =
        let levels = points |> Array.map (Array.distinct >> Array.sort)
        let few = Indices.indicesWhere names.Length (fun k -> levels[k].Length = 2)
        // One or two inputs of 0 or 1 among others are switches, which have nothing in between.
        let areSwitches = 2 * few.Length < names.Length && few |> Array.forall (fun k -> levels[k] = [| 0.0; 1.0 |])
        if few.Length = 0 || areSwitches then
            None
        else
            $"The design has only two levels of {listedBriefly (Indices.pick few names)}, so it shows no curvature between them, and leave-one-out cannot test for any. Between the levels the intervals may be far too narrow. Add runs inside the ranges."
            |> warn WarningKind.FewData
            |> Some

    let private oneAtATime (points: float[][]) : Warning option =
        let usual = points |> Array.map (Array.countBy id >> Array.maxBy snd >> fst)
        let changed (run: int) =
            (Indices.indicesWhere points.Length (fun k -> points[k][run] <> usual[k])).Length
        if points.Length > 1 && Seq.forall (fun run -> changed run <= 1) (seq { 0 .. points[0].Length - 1 }) then
            "The runs change one input at a time, so they show no interaction between inputs, and leave-one-out cannot test for any. Where two inputs change together the intervals may be far too narrow. Add runs that vary all inputs at once."
            |> warn WarningKind.FewData
            |> Some
        else
            None

    /// A design spreads its inputs evenly, so an uneven one that the rest predict is most likely a result.
    let private outputs (execution: Execution) (names: string[]) (points: float[][]) (tied: int[]) : Warning option =
        let unevenness (k: int) =
            let sorted = Array.sort (Array.distinct points[k])
            if sorted.Length < 12 then
                0.0
            else
                InputCoding.unevenness sorted * sqrt (float (min 400 sorted.Length))
        let scores = Array.init names.Length unevenness
        let follows (k: int) =
            let others = Array.removeAt k points
            let rows = Scales.sample others points[k]
            Scales.quickFit
                execution
                (InputCoding.plain (Array.removeAt k names))
                (Points.pick rows others)
                (Indices.pick rows points[k])
                id
            |> Option.exists (fun (_, error) -> error < Follows)
        let suspects =
            Indices.indicesWhere names.Length (fun k ->
                names.Length > 1 && scores[k] > 1.0 && not (Array.contains k tied))
            |> Array.sortByDescending (Array.get scores)
            |> Array.truncate MostSuspects
        match
            Array.zip suspects (Execution.map execution follows suspects)
            |> Array.filter snd
            |> Array.map fst
            |> Array.sort
        with
        | [||] -> None
        | found ->
            $"The other inputs predict {listedBriefly (Indices.pick found names)}, as they would an output of the simulator. An output taken for an input flatters leave-one-out, and is not known at a new point. Name the true inputs with [[inputs]]."
            |> warn WarningKind.Data
            |> Some

    /// `columns` are the distinct runs, as the field sees them. Categories and constant inputs are left out.
    let warnings (execution: Execution) (inputs: InputCoding) (columns: float[][]) : Warning list =
        let groups = InputCoding.groups inputs
        let used =
            Indices.indicesWhere groups.Length (fun k ->
                not inputs.InputScales[k].IsCategories && Statistics.span columns[groups[k][0]] > 0.0)
        let names = Indices.pick used inputs.InputNames
        let points = used |> Array.map (fun k -> columns[groups[k][0]])
        let tied =
            if used.Length < 2 then
                [||]
            else
                Dependence.linked Dependence.Tied (Dependence.correlations points)
        [ if used.Length > 0 then
              yield! Option.toList (twoLevels names points)
              yield! Option.toList (oneAtATime points)
              for set in tied do
                  $"The inputs {listedBriefly (Indices.pick set names)} are tied: they rise and fall together in the runs. So the runs cannot tell their effects apart, and leave-one-out says nothing of points where they part. Keep one with [[inputs]], in case the others are outputs, or add runs that vary them apart."
                  |> warn WarningKind.Identifiability
              yield! Option.toList (outputs execution names points (Array.concat tied)) ]
