"""GPBoost's Vecchia space-time model of the log readings, with its default neighbours and search.

Arguments: an .npz of `known` and `wanted` (day, x, y) and `logs`; and the file to predict into.
"""

import json
import sys
import time

import gpboost
import numpy as np

given = np.load(sys.argv[1])
started = time.process_time()
model = gpboost.GPModel(
    gp_coords=given["known"],
    cov_function="matern_space_time",
    cov_fct_shape=0.5,
    gp_approx="vecchia",
    num_parallel_threads=1,
)
model.fit(given["logs"], np.ones((len(given["logs"]), 1)))
seconds = time.process_time() - started
level = np.ones((len(given["wanted"]), 1))
found = model.predict(gp_coords_pred=given["wanted"], X_pred=level, predict_var=True)
np.savez(sys.argv[2], mean=found["mu"], variance=found["var"])
print(json.dumps({"seconds": seconds, "version": gpboost.__version__}))
