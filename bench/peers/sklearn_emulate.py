"""scikit-learn's Gaussian process on a table whose last column is the response: its seconds, error and coverage."""

import sys
import time

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

train, test = (np.loadtxt(path, delimiter=",", skiprows=1) for path in sys.argv[1:3])
low, span = train[:, :-1].min(0), np.ptp(train[:, :-1], axis=0)
start = time.perf_counter()
kernel = ConstantKernel() * Matern(np.ones(len(low)), nu=2.5)
model = GaussianProcessRegressor(kernel, normalize_y=True).fit((train[:, :-1] - low) / span, train[:, -1])
mean, sd = model.predict((test[:, :-1] - low) / span, return_std=True)
print("seconds", time.perf_counter() - start)
print("error", np.sqrt(np.mean((mean - test[:, -1]) ** 2)) / test[:, -1].std())
print("coverage", np.mean(abs(mean - test[:, -1]) <= 1.96 * sd))
