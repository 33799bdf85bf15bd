#!/bin/sh
# From a design, through LAMMPS, to a calibrated growth rate. It needs `calib` and `lmp` on the PATH.
#   examples/floc/run.sh [FOLDER [SEED]]
set -eu
input=$(cd "$(dirname "$0")" && pwd)/floc.in
mkdir -p "${1:-out/floc}"
cd "${1:-out/floc}"
seed=${2:-1}

# design GROWTH RUNS SEED: cells grow at the rate `growth`, and divide at the diameter `ddiv`.
design() {
    calib design --range "growth=$1" --range ddiv=1.2:1.4 --runs "$2" --seed "$3"
}

# simulate NAME REPLICATES SEED: runs NAME.csv, and measures the floc in each of its 13 frames.
simulate() {
    calib run "$1.csv" --file "$input" --collect "calib floc floc.dump" --replicates "$2" --seed "$3" --out "$1" \
        --command "lmp -in floc.in -log none -screen none -var frames 12 -var growth {growth} -var ddiv {ddiv} -var seed {seed}"
}

# last NAME COLUMNS: the last frame of each run.
last() {
    awk -F, 'NR == 1 || $6 == 2400' "$1/runs.csv" | cut -d, -f "$2"
}

echo "== Emulate how the floc grows"
design 0.1:0.3 16 "$seed" > training.csv
simulate training 2 "$seed"
calib emulate training/runs.csv --response mass --time timestep --dynamic step --out growth-emulator

echo "== Check it against runs that it has not seen"
design 0.1:0.3 12 $((seed + 1000)) > held-out.csv
simulate held-out 1 $((seed + 1000))
calib score growth-emulator held-out/runs.csv | tee held-out-scores.csv

echo "== Find what the final mass depends on"
calib sensitivity growth-emulator --samples 4096 --out sensitivity

echo "== Recover a growth rate of 0.18 from six flocs' diameters"
printf 'growth,ddiv\n0.18,1.22\n0.18,1.3\n0.18,1.38\n' > truth.csv
simulate truth 2 $((seed + 2000))
last truth 5,14 > measured.csv
last training 4,5,14 > final.csv
calib emulate final.csv --response volume_diameter --out diameter-emulator
calib fit measured.csv --response volume_diameter --runs diameter-emulator --model none --out calibration
