"""Arrays, and the flat names that the engine has for their elements: x_1, x_2, ... and x[unit]."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]
Shapes = dict[str, Shape]
Floats = NDArray[np.float64]

_ELEMENT = re.compile(r"(.+?)((?:_[1-9]\d*)+)")


def elements(name: str, shape: Shape) -> Iterator[str]:
    """The names of an array's elements, the last subscript changing fastest."""
    return ("_".join([name, *(str(k + 1) for k in index)]) for index in np.ndindex(shape))


def in_unit(name: str, unit: object) -> str:
    """What a parameter is called in one unit of a panel."""
    return f"{name}[{unit}]"


def flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """Each array of `values` as its elements."""
    arrays = {name: np.asarray(value, dtype=object) for name, value in values.items()}
    pairs = (zip(elements(name, it.shape), it.flat, strict=True) for name, it in arrays.items())
    return {name: value for pair in pairs for name, value in pair}


def flattened_by_unit(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same, where a value may also be a dict by a panel's units."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            for unit, own in value.items():
                flat |= {in_unit(key, unit): it for key, it in flattened({name: own}).items()}
        else:
            flat |= flattened({name: value})
    return flat


def shapes_of(names: Collection[str]) -> Shapes:
    """The arrays whose elements are all among `names`, and each of those names as a scalar."""
    subscripts: dict[str, list[Shape]] = {}
    for found in filter(None, map(_ELEMENT.fullmatch, names)):
        subscripts.setdefault(found[1], []).append(tuple(map(int, found[2].split("_")[1:])))
    arrays = {
        name: shape
        for name, own in subscripts.items()
        if len(set(map(len, own))) == 1 and math.prod(shape := max(own)) == len(own)
        if all(element in names for element in elements(name, shape))
    }
    return dict.fromkeys(names, ()) | {name: it for name, it in arrays.items() if name not in names}


class Variable(NamedTuple):
    """Draws by chain and iteration, then by any `units`, and then by any subscripts."""

    values: Floats
    units: list[str] | None


def variables(draws: Mapping[str, Floats], parameters: Mapping[str, float]) -> dict[str, Variable]:
    """The `draws` as whole arrays. The model's other `parameters` fill in their fixed elements."""
    units: dict[str, list[str]] = {}
    for name in (it for it in draws if it not in parameters):
        own, _, unit = name.removesuffix("]").partition("[")
        units.setdefault(own, []).append(unit)
    blank = np.zeros_like(next(iter(draws.values())))

    def column(name: str, unit: str | None) -> Floats:
        if name in units:
            return draws.get(in_unit(name, unit), blank + math.nan)
        return draws[name] if name in draws else blank + parameters[name]

    found = {}
    for name, shape in shapes_of(parameters).items():
        parts = list(elements(name, shape))
        own_units = list(dict.fromkeys(itertools.chain(*(units.get(it, []) for it in parts))))
        if own_units or any(part in draws for part in parts):
            rows: list[str | None] = [*own_units] or [None]
            values = np.stack([column(part, unit) for unit in rows for part in parts], axis=-1)
            extents = (*blank.shape, *([len(own_units)] if own_units else []), *shape)
            found[name] = Variable(values.reshape(extents), own_units or None)
    return found


class Draws(dict[str, Floats]):
    """Draws by the flat names, which it lists. An array's name gives all of it, with its shape."""

    def __init__(self, flat: Mapping[str, Floats], parameters: Mapping[str, float]) -> None:
        super().__init__(flat)
        self._parameters = parameters

    @functools.cached_property
    def variables(self) -> dict[str, Variable]:
        return variables(dict(self), self._parameters)

    def __missing__(self, name: str) -> Floats:
        return self.variables[name].values

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.variables

    def get(self, name: str, default: Any = None, /) -> Any:
        return self[name] if name in self else default  # noqa: SIM401
