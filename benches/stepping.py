"""A Python loop over `Sampler.step`, beside the same sweeps in `fit` and stochtree's own loop."""

import argparse
from typing import Any

import motrbart
import numpy as np
import polars as pl
import stochtree
from common import Floats, cpu_timed, friedman, rmse, show

N_SWEEPS = 3000
#: The regressor's own sweeps, in one chain that keeps only the last.
ONE_CHAIN: dict[str, Any] = {
    "sampler": "exact", "variance": "constant", "errors": "normal", "n_chains": 1, "n_burn": 0,
    "n_draws": 1, "n_jobs": 1,
}  # fmt: skip


def stepped(X: Floats, y: Floats, n_sweeps: int, **priors: Any) -> Floats:
    sampler = motrbart.Sampler(X, random_state=0, **priors)
    for _ in range(n_sweeps):
        fit = sampler.step(y)
    return fit


def fitted(X: Floats, y: Floats, n_sweeps: int, **priors: Any) -> None:
    motrbart.MotrBartRegressor(random_state=0, thin=n_sweeps, **ONE_CHAIN, **priors).fit(X, y)


def stochtree_stepped(X: Floats, y: Floats, n_trees: int) -> Floats:
    data, residual = stochtree.Dataset(), stochtree.Residual((y - y.mean()) / y.std())
    data.add_covariates(X)
    config = stochtree.ForestModelConfig(
        num_trees=n_trees,
        num_features=X.shape[1],
        num_observations=len(X),
        feature_types=np.zeros(X.shape[1], int),
        variable_weights=np.full(X.shape[1], 1 / X.shape[1]),
        leaf_model_scale=np.array([[1 / n_trees]]),
        leaf_dimension=1,
        leaf_model_type=0,
    )
    shared, noise = stochtree.GlobalModelConfig(1.0), stochtree.GlobalVarianceModel()
    shape = n_trees, 1, True, False
    kept, forest = stochtree.ForestContainer(*shape), stochtree.Forest(*shape)
    sampler, random = stochtree.ForestSampler(data, shared, config), stochtree.RNG(0)
    sampler.prepare_for_sampler(data, residual, forest, 0, np.zeros(1))
    for _ in range(N_SWEEPS):
        sampler.sample_one_iteration(
            kept, forest, data, residual, random, shared, config, False, False, 1
        )
        shared.update_global_error_variance(noise.sample_one_iteration(residual, random, 1, 1))
        fit = y - y.std() * np.ravel(residual.get_residual())
    return np.asarray(fit)


def measure(n_trees: int, **priors: Any) -> list[float]:
    X, y, truth = friedman(1000)
    ours, our_time = cpu_timed(stepped, X, y, N_SWEEPS, n_trees=n_trees, **priors)
    theirs, their_time = cpu_timed(stochtree_stepped, X, y, n_trees)

    def later_sweeps(run: Any) -> float:
        """The difference of two runs leaves out what a fit does besides its sweeps."""
        short, long = (
            cpu_timed(run, X, y, times * N_SWEEPS, n_trees=n_trees, **priors)[1] for times in (1, 6)
        )
        return long - short

    ratios = later_sweeps(stepped) / later_sweeps(fitted), their_time / our_time
    return [1e6 * our_time / N_SWEEPS, *ratios, rmse(ours, truth), rmse(theirs, truth)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="runs of each case")
    rounds = parser.parse_args().rounds
    cases: dict[str, dict[str, Any]] = {
        "32 trees, the defaults": {"n_trees": 32},
        "32 trees, plain BART": {"n_trees": 32, "leaf": "constant", "leaf_prior": "fixed"},
        "200 trees, plain BART": {"n_trees": 200, "leaf": "constant", "leaf_prior": "fixed"},
    }
    rows = [
        [name, *np.median([measure(**case) for _ in range(rounds)], axis=0)]
        for name, case in cases.items()
    ]
    names = ["model", "µs a step", "over fit", "stochtree over ours", "last error", "stochtree's"]
    show("Medians, on 1,000 rows of Friedman data", pl.DataFrame(rows, names, orient="row"))


if __name__ == "__main__":
    main()
