"""m3 by a peer's NUTS: `m3_python.py PROGRAM FOLDER SEED`, from m3.npz to draws.npz."""

import json
import os
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

CHAINS, WARMUP, DRAWS = 2, 1000, 1000
NAMES = ("beta", "w", "noise_variance", "alpha", "rho")

program, folder, seed = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
X, y, station, month, position = np.load(folder / "m3.npz").values()
(N, K), S = X.shape, len(position)
squares = np.square(position[:, None] - position).sum(-1)
jitter = 1e-8 * np.eye(S)


def cpu_seconds():
    """With those of the living processes that this one started, as PyStan samples in one."""
    ticks = 0
    for listing in Path("/proc/self/task").glob("*/children"):
        for child in listing.read_text().split():
            fields = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()
            ticks += int(fields[11]) + int(fields[12])
    return time.process_time() + ticks / os.sysconf("SC_CLK_TCK")


def by_pystan():
    """One chain, as each takes minutes."""
    import stan

    data = {"N": N, "K": K, "S": S, "X": X, "y": y, "position": position}
    data |= {"station": station + 1, "month": month + 1}
    model = stan.build(Path(__file__).with_name("m3.stan").read_text(), data, random_seed=seed)
    started = cpu_seconds()
    fit = model.sample(num_chains=1, num_warmup=WARMUP, num_samples=DRAWS)
    seconds = cpu_seconds() - started
    return seconds, {name: fit[name].reshape(-1, DRAWS, 1).T for name in NAMES}


def by_nutpie():
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        noise = pm.InverseGamma("noise_variance", 3, 2, shape=12)
        alpha, rho = pm.TruncatedNormal("alpha", 0.3, 0.1, lower=0), pm.Beta("rho", 3, 10)
        factor = alpha * pt.linalg.cholesky(pt.exp(-squares / (2 * rho**2)) + jitter)
        level = X @ pm.Normal("beta", shape=K) + pm.MvNormal("w", 0, chol=factor, shape=S)[station]
        pm.Normal("y", level, pt.sqrt(noise)[month], observed=y)
    compiled, started = nutpie.compile_pymc_model(model), cpu_seconds()
    sizes = {"chains": CHAINS, "draws": DRAWS, "cores": 1}  # its own, shorter, warm-up
    trace = nutpie.sample(compiled, **sizes, seed=seed, progress_bar=False)
    return cpu_seconds() - started, {name: trace.posterior[name].values for name in NAMES}


def by_numpyro(collapsed=False):
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from jax.scipy.linalg import block_diag, solve_triangular

    numpyro.enable_x64()
    columns = np.column_stack([X, np.eye(S)[station], y])
    grams = np.stack([columns[month == m].T @ columns[month == m] for m in range(12)])

    def factor(alpha, rho):
        return alpha * jnp.linalg.cholesky(jnp.exp(-squares / (2 * rho**2)) + jitter)

    def regression(noise_variance, alpha, rho):
        basis = block_diag(jnp.eye(K), factor(alpha, rho), jnp.eye(1))
        gram = basis.T @ jnp.tensordot(1 / noise_variance, grams, 1) @ basis
        return jnp.linalg.cholesky(gram + np.diag([1.0] * (K + S) + [0])), basis[:-1, :-1]

    def model():
        noise = numpyro.sample("noise_variance", dist.InverseGamma(3, 2).expand([12]))
        alpha = numpyro.sample("alpha", dist.TruncatedNormal(0.3, 0.1, low=0))
        rho = numpyro.sample("rho", dist.Beta(3, 10))
        if collapsed:
            pivots = jnp.diag(regression(noise, alpha, rho)[0])
            misfit = pivots[-1] ** 2 + np.bincount(month) @ jnp.log(noise)
            numpyro.factor("y", -jnp.log(pivots[:-1]).sum() - misfit / 2)
            return
        beta = numpyro.sample("beta", dist.Normal().expand([K]))
        w = numpyro.sample("w", dist.MultivariateNormal(scale_tril=factor(alpha, rho)))
        numpyro.sample("y", dist.Normal(X @ beta + w[station], jnp.sqrt(noise)[month]), obs=y)

    def step(state, key):
        state = kernel.sample(state, (), {})
        values = kernel.postprocess_fn((), {})(state.z)
        if collapsed:
            lower, basis = regression(**values)
            shifted = lower[-1, :-1] + jax.random.normal(key, (K + S,))
            both = basis @ solve_triangular(lower[:-1, :-1].T, shifted)
            values = values | {"beta": both[:K], "w": both[K:]}
        return state, values

    def chain(state, key):
        return jax.lax.scan(step, state, jax.random.split(key, WARMUP + DRAWS))[1]

    kernel = numpyro.infer.NUTS(model)
    keys = jax.random.split(jax.random.PRNGKey(seed), (CHAINS, 2))
    starts = [(kernel.init(first, WARMUP, None, (), {}), second) for first, second in keys]
    compiled, started = jax.jit(chain).lower(*starts[0]).compile(), cpu_seconds()
    chains = [compiled(*start) for start in starts]
    draws = {name: np.stack([values[name][WARMUP:] for values in chains]) for name in NAMES}
    return cpu_seconds() - started, draws


if __name__ == "__main__":
    library, *how = program.split("-")
    samplers = {"pystan": by_pystan, "nutpie": by_nutpie, "numpyro": by_numpyro}
    seconds, draws = samplers[library](*map(bool, how))
    np.savez(folder / "draws.npz", **draws)
    print(json.dumps({"seconds": seconds, "version": version(library)}))
