namespace Calib.Core

open System
open System.Runtime.ExceptionServices
open System.Threading
open System.Threading.Tasks

/// How work is carried out. Nothing here changes a result.
type Execution =
    internal
        { Threads: int
          Cancellation: CancellationToken
          Report: string -> float -> unit }

/// Makes `Execution` values.
[<RequireQualifiedAccess>]
module Execution =
    /// Every core, no cancellation and no progress.
    let standard: Execution =
        { Threads = Environment.ProcessorCount
          Cancellation = CancellationToken.None
          Report = fun _ _ -> () }

    /// Uses at most this many threads.
    let withThreads (threads: int) (execution: Execution) : Execution =
        ArgumentOutOfRangeException.ThrowIfLessThan(threads, 1)
        { execution with Threads = threads }

    /// Stops with an `OperationCanceledException` once the token is cancelled.
    let withCancellation (token: CancellationToken) (execution: Execution) : Execution =
        { execution with Cancellation = token }

    /// Reports the stage's name and the share of the work that is done, from any thread.
    let withProgress (report: string -> float -> unit) (execution: Execution) : Execution =
        { execution with Report = report }

    /// For work that is itself one of many parallel pieces.
    let internal inner (execution: Execution) : Execution = { execution with Threads = 1; Report = fun _ _ -> () }

    /// The calling thread alone.
    let internal alone: Execution = inner standard

    /// Maps a stage's own progress onto a stretch of the whole.
    let internal within (from: float) (until: float) (execution: Execution) : Execution =
        { execution with
            Report = fun stage share -> execution.Report stage (from + share * (until - from)) }

    /// Holds progress at the furthest that it has reached, for work whose stages may repeat or overlap.
    let internal forwards (execution: Execution) : Execution =
        let furthest = ref 0.0
        let report (stage: string) (share: float) =
            lock furthest (fun () ->
                furthest.Value <- max furthest.Value share
                execution.Report stage furthest.Value)
        { execution with Report = report }

    /// `Array.init` on the threads allowed. The result is the same at any thread count.
    let init (execution: Execution) (count: int) (piece: int -> 'T) : 'T[] =
        let results = Array.zeroCreate count
        let next = ref -1
        let drain () =
            let mutable index = Interlocked.Increment &next.contents
            try
                while index < count do
                    execution.Cancellation.ThrowIfCancellationRequested()
                    results[index] <- piece index
                    index <- Interlocked.Increment &next.contents
            finally
                next.Value <- count
        let workers = min execution.Threads count
        if workers <= 1 then
            drain ()
        else
            try
                Parallel.For(0, workers, Action<int>(fun _ -> drain ())) |> ignore
            with :? AggregateException as failure ->
                ExceptionDispatchInfo.Throw failure.InnerExceptions[0]
        results

    let internal map (execution: Execution) (piece: 'T -> 'U) (items: 'T[]) : 'U[] =
        init execution items.Length (fun index -> piece items[index])

    /// As `map`, reporting each finished piece under the stage's name.
    let internal mapReporting (execution: Execution) (stage: string) (piece: 'T -> 'U) (items: 'T[]) : 'U[] =
        let finished = ref 0
        items
        |> map execution (fun item ->
            let result = piece item
            lock finished (fun () ->
                finished.Value <- finished.Value + 1
                execution.Report stage (float finished.Value / float items.Length))
            result)
