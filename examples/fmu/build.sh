#!/bin/sh
# Compiles and packs the tank as the FMU that is named: build.sh out/tank.fmu. It needs cc and zip, on x86-64 Linux.
set -eu
here=$(dirname "$0")
parts=$(mktemp -d)
trap 'rm -r "$parts"' EXIT
mkdir -p "$parts/binaries/x86_64-linux" "$(dirname "$1")"
cc -shared -fPIC -O2 "$here/tank.c" -o "$parts/binaries/x86_64-linux/tank.so" -lm
cp "$here/modelDescription.xml" "$parts"
(cd "$parts" && zip -qr - .) >"$1"
