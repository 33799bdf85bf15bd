namespace Calib.Core

/// A field's covariance, whichever way it is computed. Points are one array for each input.
[<NoEquality; NoComparison>]
type internal Covariance =
    { Between: Workspace -> float[][] -> float[][] -> Matrix
      Variances: float[][] -> float[] }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Covariance =
    let stationary (kernel: Kernel) (sd: float) (lengths: float[]) : Covariance =
        { Between =
            fun workspace left right ->
                let matrix = Kernel.matrix workspace kernel lengths left right
                Simd.scale (sd * sd) matrix.Data 0 (matrix.Rows * matrix.Stride)
                matrix
          Variances = fun points -> Array.create points[0].Length (sd * sd) }

    /// The field given that its sums over `nodes`, weighted by each column of `weights`, are zero:
    /// k(x, y) - h(x)' H^-1 h(y), with h(x) = W' k(nodes, x) and H = W' k(nodes, nodes) W. With the simulator's
    /// gradient as the weights this is the orthogonal discrepancy of Plumlee (2017).
    let orthogonalTo (nodes: float[][]) (weights: Matrix) (covariance: Covariance) : Covariance =
        let sums (workspace: Workspace) (points: float[][]) =
            let result = workspace.Matrix(weights.Columns, points[0].Length)
            use scratch = new Workspace(true)
            Product.addTransposed 1.0 weights (covariance.Between scratch nodes points) result
            result
        let gram = Matrix(weights.Columns, weights.Columns)
        Product.add 1.0 (sums Workspace.Lasting nodes) weights gram
        match Cholesky.regularised Workspace.Lasting 1e-10 gram with
        | None -> covariance
        | Some root ->
            let explained (workspace: Workspace) (points: float[][]) =
                let result = sums workspace points
                Cholesky.solveLower root root.Rows result 0
                result
            { Between =
                fun workspace left right ->
                    let matrix = covariance.Between workspace left right
                    let onLeft = explained workspace left
                    Product.addTransposed
                        -1.0
                        onLeft
                        (if obj.ReferenceEquals(left, right) then onLeft else explained workspace right)
                        matrix
                    matrix
              Variances =
                fun points ->
                    let removed = Matrix.columnSquares (explained Workspace.Lasting points) 0 root.Rows
                    covariance.Variances points |> Array.mapi (fun i variance -> max 0.0 (variance - removed[i])) }
