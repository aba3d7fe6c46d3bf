"""Filling Beijing's hidden hours (the benchmark AQI-36), which have no part in the fit."""

import time

import pmtorch
from pmtorch.io.sets.beijing import hidden_readings

# Mean absolute errors, as reported for neural imputers on a GPU.
REPORTED = {"GRIN": 12.08, "CSDI": 9.51, "PriSTI": 9.03}

started = time.process_time()
result = pmtorch.fit(pmtorch.load_data("beijing"), "spacetime")
seconds = time.process_time() - started
hidden = hidden_readings().unstack().dropna().rename("hidden")
rows = result.tables["fitted"].join(hidden, on=["station", "date"], how="inner")
assert rows["observed"].isna().all()
inside = rows["hidden"].between(rows["q2.5"], rows["q97.5"]).mean()
print(f"{len(rows):,} hidden readings; {seconds:.0f} CPU seconds; {result.metrics['healthy']=}")
for column in ("filled", "q50"):
    print(f"MAE of {column}: {(rows[column] - rows['hidden']).abs().mean():.2f}")
print(f"95% intervals cover {inside:.1%}. Reported by others: {REPORTED}")
