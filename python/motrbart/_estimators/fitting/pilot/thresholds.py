"""Every number by which a pilot decides, with its reason."""

#: With fewer rows a pilot would follow chance, so the plainest model is taken.
LEAST_ROWS = 40
#: Beyond this many rows, a pilot's choice hardly changes.
MOST_ROWS = 5000

#: A richer model must raise the log-likelihood, or WAIC, by this much. Two pilots of one model
#: differ by up to half of it.
LEAST_GAIN = 20.0
#: From this gain for each row, weighing the rows by their noise cuts the error of the mean by about
#: a fifth, since its variance falls by e to four times the gain.
VERY_UNEVEN = 0.1
#: A pilot's errors are biased if their mean is this many standard errors from zero.
BIAS = 3.0
#: Below this share of the standard deviation of y, a bias costs less than the weights gain.
LEAST_BIAS = 0.03
#: A leaf needs this many times the errors' squared skewness in rows before its mean is near
#: normal. A smaller one would take one large value for a pattern.
ROWS_PER_SQUARED_SKEWNESS = 4
#: But never more than this share of the rows, or no tree could split.
LARGEST_LEAF_SHARE = 0.1
#: The arms' noise is told apart once their variances differ by this factor. Less changes the
#: interval of an average effect by under a tenth, unless one arm is very small.
ARM_VARIANCE_RATIO = 2.0

#: An outlier lies at least this many robust standard deviations from its fit, which normal
#: errors never do.
OUTLIER_DISTANCE = 8.0
#: One whose y other rows could have is likelier a real exception, and must lie this far out.
OUTLIER_DISTANCE_WITHIN_RANGE = 30.0
#: It is also so much further than the next row that a Pareto tail, fitted to the following
#: `TAIL_ROWS`, would leave such a gap with no more than this chance.
OUTLIER_CHANCE = 1e-4
TAIL_ROWS = 20
#: A pilot's y is winsorised this many times the range of its middle 90% beyond that range, so
#: that an outlier does not set its scale.
WINSORISING_RANGES = 4

#: Times are taken to count whole periods if one value holds this share of the events. Below it,
#: a period is short beside the spread of the times.
TIED_EVENTS = 0.05
#: A cure, or extra zeros, is tried only if this share of the rows could be that. It saves a pilot.
LEAST_GATED_SHARE = 0.1

#: The exponents of a transform that are tried for an amount, and for a censored time, where each
#: takes a pilot of its own.
POWERS = [step / 20 for step in range(21)]
TIME_POWERS = [0.0, 0.25, 0.5, 1.0]
#: Of the t by which exponents are judged, so that a few rows cannot decide.
POWER_DEGREES = 10
