"""Draws bands that widen in a gap and past the edge, into the file named as the argument."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from motrbart import MotrBartRegressor


def curve(x: np.ndarray) -> np.ndarray:
    return np.sin(2 * x) + 0.4 * x + (x > 1)


rng = np.random.default_rng(0)
x = np.concatenate([rng.uniform(0, 2, 60), rng.uniform(4.5, 6, 60)])
y = curve(x) + rng.normal(0, 0.1, 120)
model = MotrBartRegressor(family="real", random_state=0).fit(x[:, None], y)
grid = np.linspace(0, 8, 400)[:, None]

figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
low, high = model.predict_interval(grid, noise=False).T
ax.fill_between(grid[:, 0], low, high, color="C0", alpha=0.2, lw=0, label="90% band")
draws = ax.plot(grid, model.predict_draws(grid)[:, 0].T, color="C0", lw=0.6)
draws[0].set_label("four draws")
ax.plot(grid, curve(grid), color="C1", ls="--", label="truth")
ax.scatter(x, y, s=7, color="black", linewidths=0, zorder=3)
ax.set(xlabel="x", ylabel="y", xlim=(0, 8))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False, loc="upper left")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "gap.png", dpi=110)
