#!/bin/sh
# Maps zinc in the topsoil of the Meuse flood plain, and plans more sampling:
#   sh examples/meuse/run.sh [OUT]
# The data are those of Rikken and Van Rijn (1993), as in R's sp package. Coordinates are in metres.
set -eu
here=$(dirname "$0")
out=${1:-out/meuse-example}

calib variogram "$here/samples.csv" --response log_zinc --inputs x,y --width 100 --cutoff 1500 --out "$out/variogram"
calib map "$here/samples.csv" --response log_zinc --inputs x,y --points "$here/grid.csv" --simulations 4 --out "$out/map"

# Twelve more samples on a walk of at most 4 km, and the ten that a repeat survey could best leave out.
calib next "$out/map" --candidates "$here/grid.csv" --add 12 --from x=179000,y=330000 --travel 4000 --drop 10 --out "$out/next"
