"""OpenTURNS's annealed Latin hypercube: prints its least distance and the seconds that the search took."""

import sys
import time

import openturns as ot

runs, inputs = int(sys.argv[1]), int(sys.argv[2])
ot.RandomGenerator.SetSeed(1)
start = time.perf_counter()
cube = ot.LHSExperiment(ot.ComposedDistribution([ot.Uniform(0, 1)] * inputs), runs)
cube.setAlwaysShuffle(True)
search = ot.SimulatedAnnealingLHS(cube, ot.SpaceFillingPhiP(50), ot.GeometricProfile(10.0, 0.999, 200000))
design = search.generate()
print("seconds", time.perf_counter() - start)
print("distance", ot.SpaceFillingMinDist().evaluate(design))
