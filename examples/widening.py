"""Draws intervals that widen with the data, into the file named as the argument.

The data are Engel's budgets of Belgian households, as statsmodels ships them.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from motrbart import MotrBartRegressor
from statsmodels.datasets import engel

budgets = engel.load_pandas().data
X, y = budgets[["income"]].to_numpy(), budgets["foodexp"].to_numpy()
model = MotrBartRegressor(family="positive", splits="soft", random_state=0).fit(X, y)
grid = np.linspace(400, 2600, 200)

figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
for level, alpha in [(0.9, 0.18), (0.5, 0.35)]:
    low, high = model.predict_interval(grid[:, None], level).T
    ax.fill_between(grid, low, high, color="C0", alpha=alpha, lw=0, label=f"{level:.0%} interval")
ax.plot(grid, model.predict(grid[:, None]), label="mean")
ax.scatter(X, y, s=7, color="black", alpha=0.6, linewidths=0)
ax.set(xlabel="household income", ylabel="spent on food", xlim=(350, 2600), ylim=(150, 2100))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False, loc="upper left")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "widening.png", dpi=110)
