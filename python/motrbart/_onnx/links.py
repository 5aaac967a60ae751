"""From each draw's latents, of shape (rows, draws, outputs), to its mean or its probabilities."""

import numpy as np

from .._types import Floats
from .graph import Graph

#: As in src/model/power.rs.
_SHARPNESS = 20.0
#: As in src/math/argmax.rs: the trapezoid rule's nodes, from the largest mean.
_NODES = -5.5 + 0.5 * np.arange(24)


def normal_cdf(graph: Graph, value: str) -> str:
    erf = graph.in_single("Erf", graph("Mul", value, np.sqrt(0.5)))
    return graph("Mul", graph("Add", erf, 1.0), 0.5)


def with_first_class(graph: Graph, second: str) -> str:
    return graph("Concat", graph("Sub", 1.0, second), second, axis=2)


def ordinal(graph: Graph, latents: str, thresholds: Floats) -> str:
    edges = np.pad(thresholds, [(0, 0), (1, 1)], constant_values=(-1e30, 1e30))
    above, below = (
        normal_cdf(graph, graph("Sub", ends, latents)) for ends in (edges[:, 1:], edges[:, :-1])
    )
    return graph("Sub", above, below)


def largest_latent(graph: Graph, latents: str) -> str:
    gaps = graph("Sub", graph.reduce("ReduceMax", latents, 2, 1), latents)
    z = graph("Add", graph("Unsqueeze", gaps, [3]), _NODES)
    cdfs = graph("Max", normal_cdf(graph, z), 1e-12)
    others = graph(
        "Exp", graph("Sub", graph("ReduceSum", graph("Log", cdfs), [2]), graph("Log", cdfs))
    )
    densities = graph("Exp", graph("Mul", graph("Mul", z, z), -0.5))
    chances = graph.sum(graph("Mul", densities, others), 3)
    return graph("Div", chances, graph("ReduceSum", chances, [2]))


def transformed_mean(
    graph: Graph, latents: str, sigmas: str, power: list[float], rule: Floats
) -> str:
    """By quadrature over the errors, whose `rule` has a node and a weight in each row."""
    exponent, centre, ceiling = power
    z = graph("Add", latents, graph("Mul", sigmas, rule[:, 0]))
    if exponent > 0:
        z = graph("Mul", graph("Add", graph("Mul", z, exponent), 1.0), _SHARPNESS)
        small = graph("Exp", graph("Neg", graph("Abs", z)))
        # log(1 + x), which is x itself where adding one would lose it.
        rest = graph(
            "Where", graph("Less", small, 1e-9), small, graph("Log", graph("Add", small, 1.0))
        )
        raised = graph("Div", graph("Add", graph("Max", z, 0.0), rest), _SHARPNESS)
        z = graph("Div", graph("Log", raised), exponent)
    amounts = graph("Min", graph("Mul", graph("Exp", z), centre), ceiling)
    return graph("MatMul", amounts, rule[:, 1:])
