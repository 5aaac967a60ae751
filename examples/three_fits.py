"""Draws constant, linear and soft-linear fits to one curve, into the file named as the argument."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from motrbart import MotrBartRegressor


def curve(x: np.ndarray) -> np.ndarray:
    return np.sin(7 * x) + 2 * x


rng = np.random.default_rng(0)
x, grid = rng.random(120), np.linspace(0, 1, 500)
y = curve(x) + rng.normal(0, 0.2, len(x))
models = {
    "constant leaves": {"leaf": "constant"},
    "linear leaves": {},
    "linear leaves, soft splits": {"splits": "soft"},
}

figure, axes = plt.subplots(1, 3, figsize=(10, 3.1), sharey=True, layout="constrained")
for ax, (title, settings) in zip(axes, models.items(), strict=True):
    model = MotrBartRegressor(n_draws=300, random_state=0, **settings).fit(x[:, None], y)
    mean, band = model.predict(grid[:, None]), model.predict_interval(grid[:, None], noise=False)
    ax.scatter(x, y, s=6, color="gray")
    ax.fill_between(grid, *band.T, alpha=0.3, linewidth=0, label="90% interval")
    ax.plot(grid, mean, label="posterior mean")
    ax.plot(grid, curve(grid), "k--", linewidth=0.8, label="truth")
    ax.set_title(f"{title}: RMSE {np.sqrt(np.mean((mean - curve(grid)) ** 2)):.3f}", fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
axes[0].legend(frameon=False, fontsize=8)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "three-fits.png", dpi=110)
