namespace Calib.Core

open System

/// Joins independent fields, one for each response, into one. With several responses, the first input of a point is its
/// response's index.
[<RequireQualifiedAccess>]
module internal ByResponse =
    let private membersOf (points: float[][]) (response: int) : int[] =
        Indices.indicesWhere points[0].Length (fun i -> int (points[0][i]) = response)

    /// Each response's points: their places among all, and their other inputs.
    let split (responses: int) (points: float[][]) : (int[] * float[][])[] =
        if responses = 1 then
            [| Array.init points[0].Length id, points |]
        else
            Array.init responses (fun response ->
                let members = membersOf points response
                members, Points.pick members (Array.tail points))

    /// The inverse of `split`, for points in the order of their responses.
    let join (each: float[][][]) : float[][] =
        if each.Length = 1 then
            each[0]
        else
            let indices = each |> Array.mapi (fun response own -> Array.create own[0].Length (float response))
            Array.append [| Array.concat indices |] (Array.transpose each |> Array.map Array.concat)

    let private place (block: Matrix) (rows: int[]) (columns: int[]) (whole: Matrix) : unit =
        for i in 0 .. rows.Length - 1 do
            for j in 0 .. columns.Length - 1 do
                whole[rows[i], columns[j]] <- block[i, j]

    let covariance (each: Covariance[]) : Covariance =
        let between (workspace: Workspace) (left: float[][]) (right: float[][]) =
            let whole = workspace.Matrix(left[0].Length, right[0].Length)
            for field, (rows, these), (columns, those) in
                Array.zip3 each (split each.Length left) (split each.Length right) do
                if rows.Length > 0 && columns.Length > 0 then
                    place (field.Between workspace these those) rows columns whole
            whole
        let variances (points: float[][]) =
            (Array.zeroCreate points[0].Length, each, split each.Length points)
            |||> Array.fold2 (fun whole field (members, own) -> Vector.replace members (field.Variances own) whole)
        if each.Length = 1 then each[0] else { Between = between; Variances = variances }

    /// From each response's root at its own knots, which are in the order of the responses. None if any has no root.
    let root (responses: int) (knots: float[][]) (rootOf: int -> float[][] -> FieldRoot option) : FieldRoot option =
        if responses = 1 then
            rootOf 0 knots
        else
            let blocks = split responses knots |> Array.indexed |> Array.filter (fun (_, (rows, _)) -> rows.Length > 0)
            let found =
                blocks
                |> Array.choose (fun (response, (rows, own)) ->
                    rootOf response own |> Option.map (fun one -> response, rows, one))
            let applyTransposed (matrix: Matrix) =
                for _, rows, one in found do
                    use scratch = new Workspace(true)
                    let block = scratch.Matrix(rows.Length, matrix.Columns)
                    Array.Copy(matrix.Data, rows[0] * matrix.Stride, block.Data, 0, rows.Length * matrix.Stride)
                    one.ApplyTransposed block
                    Array.Copy(block.Data, 0, matrix.Data, rows[0] * matrix.Stride, rows.Length * matrix.Stride)
            let at (workspace: Workspace) (points: float[][]) =
                let weights = workspace.Matrix(knots[0].Length, points[0].Length)
                let missed = Array.zeroCreate points[0].Length
                let parts = split responses points
                for response, rows, one in found do
                    let members, own = parts[response]
                    if members.Length > 0 then
                        let block, left = one.At workspace own
                        place block rows members weights
                        members |> Array.iteri (fun i point -> missed[point] <- left[i])
                weights, missed
            let apply (normals: float[]) =
                found |> Array.collect (fun (_, rows, one) -> one.Apply(Indices.pick rows normals))
            if found.Length < blocks.Length then
                None
            else
                Some { ApplyTransposed = applyTransposed; Apply = apply; At = at }
