"""Cameletti, Lindgren, Simpson and Rue (2013): estimates, validation, and the two maps.

Usage: python experiments/cameletti2013.py [folder]
"""

import sys
from pathlib import Path

from published import beside, named_draws

import pmtorch
from pmtorch.cli.main import main

PUBLISHED = {
    "intercept": (3.69, 0.45),
    "A": (-0.20, 0.05),
    "UTMX": (-0.16, 0.16),
    "UTMY": (-0.18, 0.15),
    "WS": (-0.06, 0.01),
    "TEMP": (-0.12, 0.04),
    "HMIX": (-0.02, 0.01),
    "PREC": (-0.05, 0.01),
    "EMI": (0.04, 0.01),
    "noise_variance": (0.0326, 0.0014),
    "field_variance": (1.276, 0.240),
    "range_km": (275, 16.8),
    "pacf 1": (0.9601, 0.0081),
}

folder = Path(sys.argv[1] if sys.argv[1:] else "runs/cameletti2013")
result = pmtorch.fit(experiment="cameletti2013")
print(f"{result}\nThe mesh has {result.metrics['mesh_vertices']} vertices; the paper's has 142.")
print(beside(named_draws(result), PUBLISHED).round(4).to_string())

scores = result.validate("holdout").scores.iloc[0]
print(
    f"\nValidation stations: log RMSE {scores['log_rmse']:.4f}, correlation "
    f"{scores['log_correlation']:.4f}, coverage {scores['coverage']:.1%}."
)
print("The paper's 0.5328 and 0.7015 are no rivals; the 2011 MCMC model has 0.3476 and 0.8637.\n")

result.save(folder / "fit", overwrite=True)
maps = ["grid=default", "date=2006-01-30", "valid.altitude=[0,1000]", "fields=true"]
maps.append("overwrite=true")
sys.exit(main(["predict", f"run={folder / 'fit'}", f"out={folder / 'maps'}", *maps]))
