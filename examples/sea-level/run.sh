#!/bin/sh
# Maps a synthetic sea-level field of 116 x 251 cells with little sailing, after Schjerven (2017):
#   sh examples/sea-level/run.sh [OUT]
set -eu
out=${1:-out/sea-level}
mkdir -p "$out"

# The truth, in centimetres: one field drawn around four made-up heights.
printf 'x,y,level\n0,0,-5\n115,0,5\n0,250,-12\n115,250,-2\n' >"$out/corners.csv"
calib map "$out/corners.csv" --response level --inputs x,y --trend constant --kernel matern32 \
    --fix field.sd=10,field.length=30,noise.sd=0 --at x=0:115:1 --at y=0:250:1 --simulations 1 \
    --no-report --quiet --out "$out/drawn"
sed '1s/draw_1/level/' "$out/drawn/simulations.csv" >"$out/truth.csv"

# measure PLACES GAIN NOISE SEED prints the truth at some cells, times a gain, with normal noise.
measure() {
    awk -F, -v gain="$2" -v noise="$3" -v seed="$4" '
        BEGIN { srand(seed) }
        FNR == 1 { next }
        NR == FNR { level[$1, $2] = $3; next }
        { print $1 "," $2 "," gain * level[$1, $2] + noise * sqrt(-2 * log(1 - rand())) * cos(6.283185 * rand()) }
    ' "$out/truth.csv" "$1"
}

# A satellite sees the field coarsely, noisily and a third too large. Only its variogram is kept.
awk -F, 'NR == 1 || ($1 % 8 == 0 && $2 % 8 == 0)' "$out/truth.csv" >"$out/pixels.csv"
{ echo x,y,level; measure "$out/pixels.csv" 1.3 3 1; } |
    calib variogram - --response level --inputs x,y --out "$out/satellite" >/dev/null

# Twelve tide gauges give the first map, and the variogram its priors.
awk 'BEGIN { print "x,y"; for (k = 1; k <= 12; k++) print (k * 71) % 116 "," 20 * k - 5 }' >"$out/gauges.csv"
{ echo x,y,level; measure "$out/gauges.csv" 1 1 2; } >"$out/samples.csv"
map() {
    calib map "$out/samples.csv" --response level --inputs x,y --variogram "$out/satellite/variogram.csv" "$@"
}
map --quiet --no-report --out "$out/first"

# A ship leaves the south-west corner to take 30 samples within 600 cells of sailing.
calib next "$out/first" --at x=0:115:1 --at y=0:250:1 --add 30 --from x=0,y=0 --travel 600 --out "$out/route" >/dev/null
measure "$out/route/next.csv" 1 1 3 >>"$out/samples.csv"
map --points "$out/truth.csv" --out "$out/second"

echo "Against the truth, before and after the voyage:"
calib score "$out/first" "$out/truth.csv"
calib score "$out/second" "$out/truth.csv"
