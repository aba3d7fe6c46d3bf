"""The figures of a fit by which a sweep can rank it."""

import re

from pmtorch.core.errors import InputError, suggest

USUAL = ("looic", "waic", "cv_crps", "elbo", "aic", "error_over_inverse_distance")
# The other numbers that a metrics.json may hold.
OTHERS = (
    "divergences",
    "evaluation_seconds",
    "expected_loss",
    "healthy",
    "inference_seconds",
    "log_evidence",
    "log_likelihood",
    "loo_unreliable",
    "looic_se",
    "n_censored",
    "n_clusters",
    "n_observations",
    "n_sensors",
    "n_sources",
    "n_species",
    "n_stations",
    "pareto_k",
    "readings_discounted",
    "similarity_gap",
    "simulated",
    "svi_steps",
    "sweeps",
    "waic_se",
)
OF_A_MESH = re.compile(r"(.+_)?mesh_vertices")


def is_objective(name: str) -> bool:
    return name in (*USUAL, *OTHERS) or bool(OF_A_MESH.fullmatch(name))


def is_better_high(objective: str) -> bool:
    return objective == "elbo"


def require_objective(name: object) -> None:
    if not is_objective(str(name)):
        raise InputError(
            f"objective={name} is no number in a fit's metrics.json. {suggest(str(name), USUAL)}"
        )
