"""EPA's ESAT on values and uncertainties [samples, species]. Runs in a venv that has esat.

python esat_factors.py GIVEN.npz FOUND.npz SOURCES STARTS
"""

import sys

import numpy as np
from esat.model.sa import SA

given, sources, starts = np.load(sys.argv[1]), int(sys.argv[3]), int(sys.argv[4])
values, uncertainties = (np.asfortranarray(given[name]) for name in ("value", "uncertainty"))
fits = []
for seed in range(starts):
    fit = SA(values, uncertainties, sources, method="ls-nmf", seed=seed, parallel=False)
    fit.initialize()
    fit.train(max_iter=20_000, converge_delta=0.01, converge_n=50)
    fits.append(fit)
fits.sort(key=lambda fit: fit.Qtrue)
np.savez(
    sys.argv[2],
    profiles=[fit.H for fit in fits],
    contributions=[fit.W for fit in fits],
    q=[fit.Qtrue for fit in fits],
)
