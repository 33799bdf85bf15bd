/// Assertions and inputs that the tests share.
[<AutoOpen>]
module Core.Tests.Check

open System
open System.IO
open Calib.Core
open Expecto

let ok result =
    match result with
    | Ok value -> value
    | Error(message: string) -> failtest message

/// A message of the core as the tool words it.
let withFlags (message: string) =
    System.Text.RegularExpressions.Regex.Replace(Calib.Core.Wording.neutral message, @"\[\[(.+?)\]\]", "--$1")

let refused (part: string) result =
    match result with
    | Ok _ -> failtestf "expected a refusal that says '%s'" part
    | Error(message: string) -> Expect.stringContains (withFlags message) part "the refusal names the cause"

let near (tolerance: float) (expected: float) (actual: float) (what: string) =
    if not (abs (actual - expected) <= tolerance) then
        failtestf "%s: expected %.12g within %g, got %.12g" what expected tolerance actual

let nearRelative (tolerance: float) (expected: float) (actual: float) (what: string) =
    near (tolerance * abs expected) expected actual what

/// A seeded FsCheck property. FsCheck draws the seeds, and the test draws its case from the generator.
let internal property (name: string) (runs: int) (check: Generator -> unit) =
    let config = { FsCheckConfig.defaultConfig with maxTest = runs; replay = Some(2019UL, 2019UL, None) }
    testPropertyWithConfig config name (fun (FsCheck.DoNotSize(seed: int)) -> check (Generator(Seed.create seed)))

/// The one check of a derivative: against central differences.
let matchesDifferences (tolerance: float) (value: float[] -> float) (point: float[]) (gradient: float[]) =
    for k in 0 .. point.Length - 1 do
        let step = 1e-5 * max 1.0 (abs point[k])
        let slope = (value (Modes.shift point k step) - value (Modes.shift point k -step)) / (2.0 * step)
        near (tolerance * max 1.0 (abs slope)) slope gradient[k] $"derivative {k}"

/// A file in tests/data, or else in the shared folder beside the checkout. Skips the test where it is in neither.
let sharedFile (path: string) : string =
    [ for folder in [ "../../data"; "../../../../shared" ] -> Path.Combine(__SOURCE_DIRECTORY__, folder, path) ]
    |> List.tryFind File.Exists
    |> Option.defaultWith (fun () -> skiptest "the shared folder is absent")

/// The columns of such a file of plain CSV.
let sharedText (path: string) : Map<string, string[]> =
    let lines = File.ReadAllLines(sharedFile path) |> Array.map (fun line -> line.Split ',')
    Map [ for k, name in Array.indexed lines[0] -> name, lines[1..] |> Array.map (fun cells -> cells[k]) ]

let numbers (cells: string[]) =
    cells |> Array.map (fun cell -> Double.Parse(cell, Globalization.CultureInfo.InvariantCulture))

let sharedNumbers (path: string) : Map<string, float[]> = sharedText path |> Map.map (fun _ -> numbers)
