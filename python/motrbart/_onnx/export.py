"""Puts the inputs, the forests and the link together."""

import json

import numpy as np
import onnx

from .. import _core
from .._core import Part
from .._diagnostics.summary import family_parameters
from .._fitted import Fitted, Predictor
from . import forests, links
from .drift import Drift
from .graph import Graph
from .inputs import Inputs, declare, describe

#: Beyond this many rows of `trees_frame`, or four times as many values of a drift, the graph would
#: near ONNX's limit of 2 GB.
_MOST_TERMS = 30_000_000


def export(predictor: Predictor) -> onnx.ModelProto:
    fitted = predictor.fitted
    graph = Graph(any(of.unit or of.contents == "quantities" for of in fitted.schema.columns))
    _refuse_what_has_no_operators(fitted)
    inputs = declare(graph, fitted)
    by_line = graph.reduce("ReduceMean", _responses(graph, predictor, inputs), 1, 0)
    mean = inputs.completions.by_row(by_line, 1 if fitted.classes is None else len(fitted.classes))
    if fitted.choices.has_exposure:
        name = fitted.choices.given_column or "exposure"
        if name in fitted.schema.names:
            raise ValueError(
                "to_onnx needs the name 'exposure' for the exposure, but a column of X has it"
            )
        mean = graph("Mul", mean, graph.input(name))
    metadata = {"labels": json.dumps(describe(fitted))}
    if fitted.classes is None:
        model = graph.model(graph.sum(mean, 1), "prediction", [])
    else:
        model = graph.model(mean, "probabilities", [len(fitted.classes)])
        metadata = {"classes": json.dumps(fitted.classes.tolist())} | metadata
    onnx.helper.set_model_props(model, metadata)
    return model


def _refuse_what_has_no_operators(fitted: Fitted) -> None:
    choices = fitted.choices
    obstacles = {
        "a survival model, whose median takes a search": fitted.estimator == "MotrBartSurvival",
        "a causal model": bool(choices.n_propensities),
        "splits='soft'": fitted.parameters["splits"] == "soft",
        "errors='student' behind a transform of y": choices.is_student
        and choices.power is not None,
    }
    for name, applies in obstacles.items():
        if applies:
            raise ValueError(f"to_onnx cannot export {name}")
    paths = _core.drift_tables(fitted.posterior).get("paths", [])
    n_values = sum(len(path["values"]) for path in paths)
    if fitted.posterior.tree_table_rows(Part.Response) + n_values // 4 > _MOST_TERMS:
        raise ValueError("to_onnx cannot export so many stored forests; fit with a larger window")


def _responses(graph: Graph, predictor: Predictor, inputs: Inputs) -> str:
    """Of shape (lines, draws, one or classes)."""
    posterior = predictor.fitted.posterior
    drift = Drift(graph, predictor.fitted, inputs.completions)

    def latents(part: Part) -> str:
        return drift.add_to(forests.sums(graph, predictor, inputs, part), part)

    description, values = json.loads(posterior.description()), latents(Part.Mean)
    match description["link"]:
        case "probit":
            return links.with_first_class(graph, links.normal_cdf(graph, values))
        case "logit" if posterior.width(Part.Mean) == 1:
            return links.with_first_class(graph, graph.in_single("Sigmoid", values))
        case "logit":
            return graph("Softmax", values, axis=2)
        case "largest latent":
            return links.largest_latent(graph, values)
        case "ordinal":
            thresholds = [posterior.trace()[name] for name in family_parameters(posterior)]
            return links.ordinal(graph, values, np.tile(thresholds, drift.n_repeats).T)
        case "counts":
            values = graph("Exp", values)
        case "continuous" if description["power"]:
            sigmas = graph("Identity", np.tile(posterior.noise_scales(), drift.n_repeats)[:, None])
            if posterior.width(Part.Noise):
                sigmas = graph("Mul", sigmas, graph("Exp", latents(Part.Noise)))
            values = links.transformed_mean(
                graph, values, sigmas, description["power"], np.array(description["rule"])
            )
    if posterior.width(Part.Zero):
        values = graph(
            "Mul",
            values,
            links.normal_cdf(graph, latents(Part.Zero)),
        )
    return values
