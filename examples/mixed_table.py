"""A simulated table with text, missing values and dates, fitted as it is."""

import datetime as dt

import numpy as np
import polars as pl
from motrbart import MotrBartOrdinalClassifier, MotrBartRegressor, inspection

rng, n = np.random.default_rng(0), 1500
premiums = {"harbour": 400, "old town": 250, "north": 0, "airport": -150}
district, area, day = (
    rng.choice(list(premiums), n),
    rng.uniform(25, 140, n),
    rng.integers(1500, size=n),
)
rent = 11 * area + [premiums[name] for name in district] + 0.2 * day + rng.normal(0, 60, n)
flats = pl.DataFrame(
    {
        "district": district,
        "area": pl.Series(area).scatter(np.flatnonzero(rng.random(n) < 0.02), None),
        "listed": [dt.date(2021, 1, 1) + dt.timedelta(int(days)) for days in day],
        "balcony": rng.random(n) < 0.4,
    }
)
train, test = flats[:1200], flats[1200:]

model = MotrBartRegressor(n_draws=300, random_state=0).fit(train, rent[:1200])
lower, upper = model.predict_interval(test).T
print(test.with_columns(rent=rent[1200:], predicted=model.predict(test), lower=lower, upper=upper))
print(inspection.importance(model, train).select("feature", "effect", "inclusion"))

order = ["budget", "middle", "premium"]
band = np.array(order)[np.digitize(rent, [900, 1500])]
classifier = MotrBartOrdinalClassifier(order=order, n_draws=300, random_state=0).fit(
    train, band[:1200]
)
print(f"Accuracy on three price bands: {classifier.score(test, band[1200:]):.0%}")
