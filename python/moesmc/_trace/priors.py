"""Priors as a model file writes them."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Shapes, elements, in_unit
from .._errors import ModelError
from .node import Form, Node
from .section import Expression, expression
from .value import Value, objects, symbols


def _spelled_out(node: Node) -> Expression:
    return expression(node, [_spelled_out(operand) for operand in node.operands])


def _text(node: Node) -> str:
    return "".join(text for text, _ in _spelled_out(node).pieces)


def _called(prior: Any, shapes: Shapes) -> Any:
    """A prior that is a function takes parameters by name."""
    if not callable(prior):
        return prior
    arguments = inspect.signature(prior).parameters.items()
    names = [name for name, it in arguments if name in shapes or it.default is it.empty]
    return prior(**{name: symbols(name, shapes.get(name, ())) for name in names})


def _of_elements(names: list[str], priors: list[Any]) -> dict[str, str]:
    """The elements of one dirichlet share a line."""
    texts: dict[str, str] = {}
    joints: dict[Node, list[str]] = {}
    for name, prior in zip(names, priors, strict=True):
        if isinstance(prior, Value) and prior.node.form is Form.PART:
            joint = prior.node.operands[0]
            joints.setdefault(joint, [""] * joint.count)[prior.node.count] = name
        else:
            texts[name] = _text(prior.node) if isinstance(prior, Value) else str(prior)
    for joint, own in joints.items():
        if not all(own):
            raise ModelError(f"the {joint.text} of {names[0]} must give all its values a name")
        texts[", ".join(own)] = _text(joint)
    return texts


def prior_texts(priors: Mapping[Any, Any], shapes: Shapes) -> dict[str, str]:
    """The lines of some `priors`, for parameters with these `shapes`.

    A prior is a distribution, its text, an array of those, a function of parameters that gives
    those, or a dict of any of them by a panel's units. A tuple of names shares one array.
    """
    texts: dict[str, str] = {}
    for written, given in priors.items():
        if isinstance(given, Mapping):
            for unit, own in given.items():
                lines = prior_texts({written: own}, shapes).items()
                texts |= {in_unit(name, unit): text for name, text in lines}
            continue
        is_listed = isinstance(written, tuple) or "," in str(written).partition("[")[0]
        if is_listed:
            names = list(written) if isinstance(written, tuple) else written.split(",")
            names = [name.strip() for name in names]
            shape: tuple[int, ...] = (len(names),)
        else:
            shape = shapes.get(written, ())
            names = list(elements(str(written), shape))
        laws = objects(_called(given, shapes))
        if laws.ndim == 0 and str(laws.item()).lstrip().startswith("dirichlet"):
            texts[", ".join(names)] = str(laws.item())
            continue
        try:
            spread = np.broadcast_to(laws, shape)
        except ValueError:
            message = f"'{written}' has shape {shape}, and its prior has shape {laws.shape}"
            raise ModelError(message) from None
        # An element's own prior overrules its array's, whichever comes first.
        own_lines = _of_elements(names, list(spread.flat))
        texts |= {
            name: it for name, it in own_lines.items() if name == written or name not in priors
        }
    return texts
