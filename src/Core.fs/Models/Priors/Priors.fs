namespace Calib.Core

/// Looks up priors by the names that users give them. The first entry for a quantity counts.
[<RequireQualifiedAccess>]
module internal Priors =
    /// The names that a hyperparameter answers to, each with whether it means the square. Of the lengths,
    /// `own.length.x` answers to `own.length` too, and a lone `own.length` to `own.length.` with any of the `inputs`.
    let private aliases (inputs: string[]) (name: string) : (string * bool)[] =
        let cut = name.IndexOf ".length."
        if cut > 0 then
            [| name, false; name.Substring(0, cut + 7), false |]
        elif name.EndsWith ".length" then
            Array.append (inputs |> Array.map (fun input -> name + "." + input, false)) [| name, false |]
        elif name.EndsWith ".sd" then
            [| name, false; name.Substring(0, name.Length - 2) + "variance", true |]
        else
            [| name, false |]

    let tryFind (priors: (string * 'T)[]) (name: string) : 'T option =
        priors |> Array.tryFind (fun (other, _) -> other = name) |> Option.map snd

    /// The positive quantity of that name, if it has a prior.
    let tryPositive (inputs: string[]) (priors: (string * Prior)[]) (name: string) : Unknown option =
        aliases inputs name
        |> Array.tryPick (fun (alias, squared) -> tryFind priors alias |> Option.map (Unknown.positive name squared))

    /// Refuses a prior for anything that the model does not have.
    let check
        (inputs: string[])
        (parameters: string[])
        (hyperparameters: string[])
        (priors: (string * Prior)[])
        : unit =
        let known = Array.append parameters (hyperparameters |> Array.collect (aliases inputs) |> Array.map fst)
        for name, _ in priors do
            if not (Array.contains name known) then
                refuse (
                    "A prior or fixed value is given for '"
                    + name
                    + "', which this model does not have. It has: "
                    + listed (Array.append parameters hyperparameters)
                    + "."
                )
        for name in hyperparameters do
            if
                name.EndsWith ".sd"
                && aliases inputs name |> Array.forall (fun (alias, _) -> (tryFind priors alias).IsSome)
            then
                refuse ("Both " + name + " and its variance are given a prior or a fixed value. Keep one.")

    /// The names of a field's lengths.
    let lengthNames (field: string) (inputs: string[]) : string[] =
        if inputs.Length = 1 then
            [| field + ".length" |]
        else
            inputs |> Array.map (fun input -> field + ".length." + input)

    /// Every quantity's value: the fixed ones', and the free ones' from their coordinates in order.
    let values (unknowns: Unknown[]) (point: float[]) : float[] =
        let result = Array.zeroCreate unknowns.Length
        let mutable next = 0
        for k in 0 .. unknowns.Length - 1 do
            match Unknown.fixedValue unknowns[k] with
            | Some value -> result[k] <- value
            | None ->
                result[k] <- unknowns[k].Transform.Value point[next]
                next <- next + 1
        result

    /// The coordinates of the free quantities that are nearest to these values of all of them.
    let nearest (unknowns: Unknown[]) (values: float[]) : float[] =
        Array.zip unknowns values
        |> Array.filter (fst >> Unknown.isFree)
        |> Array.map (fun (unknown, value) -> Unknown.nearest unknown value)
