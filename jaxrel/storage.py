"""Beliefs and fitted models as versioned JSON.

Loading runs no code: it fills in the fields of known classes.
"""

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias, cast

import equinox as eqx
import jax
import numpy as np

from jaxrel.base.errors import InputError, listing
from jaxrel.base.files import write_atomically
from jaxrel.beliefs.averaging import ModelAverage, WindowedAverage
from jaxrel.beliefs.belief import Mixture
from jaxrel.beliefs.conjugate import PowerLawConjugate
from jaxrel.beliefs.draws import Draws
from jaxrel.beliefs.grid import GammaBetaGrid
from jaxrel.beliefs.laplace import Laplace
from jaxrel.beliefs.tierney_kadane import TierneyKadane
from jaxrel.compute.derivatives import on_host
from jaxrel.compute.trees import changed
from jaxrel.fitting.estimate import Fit
from jaxrel.models import effects, links
from jaxrel.models.intensities import families, flexible, lifetimes
from jaxrel.models.intensities.intensity import Superposition
from jaxrel.models.networks import Network
from jaxrel.models.parameters import Component, PerSystem
from jaxrel.models.process import Process
from jaxrel.models.wear import gamma, wiener
from jaxrel.rules import builtin
from jaxrel.rules.costing import RuleCosts
from jaxrel.rules.learning import LearnedRule
from jaxrel.systems.costing import SystemCost
from jaxrel.systems.learning import LearnedSystemRule
from jaxrel.systems.parts import Grades, Part, System
from jaxrel.systems.rules import Encoder, NeuralSystemRule, SystemRule, ThresholdRule

Json: TypeAlias = Any

# The names of the stored classes and of their fields are the format. A change to either needs a new
# version, and an entry in `_ADDED` or a migration of its own.
_VERSION = 2
# Every component that these modules define is stored, and so are these classes.
_MODULES = (families, lifetimes, flexible, links, effects, builtin, gamma, wiener)
_SYSTEMS = (Grades, Part, System, ThresholdRule, NeuralSystemRule, LearnedSystemRule)
_PARTS_OF_OTHERS = (PerSystem, RuleCosts, Encoder, SystemCost)
_OTHERS = (Process, Superposition, LearnedRule, *_PARTS_OF_OTHERS, *_SYSTEMS)
_BELIEFS = (
    Fit,
    Laplace,
    Mixture,
    Draws,
    PowerLawConjugate,
    GammaBetaGrid,
    TierneyKadane,
    ModelAverage,
    WindowedAverage,
)
_COMPONENTS = [
    part
    for module in _MODULES
    for part in vars(module).values()
    if isinstance(part, type) and issubclass(part, Component)
]
_STORED: tuple[type, ...] = (*_BELIEFS, *_OTHERS, *_COMPONENTS)
_KNOWN = {kind.__name__: kind for kind in _STORED}
# By version, the fields that it added to a class, with the values that older files imply.
_ADDED: dict[int, dict[type, dict[str, Any]]] = {2: {effects.AgeReduction: {"harmful": False}}}
_ACTIVATION_FIELDS = ("activation", "final_activation")
_ACTIVATIONS = (
    "relu",
    "tanh",
    "sigmoid",
    "softplus",
    "silu",
    "gelu",
    "elu",
    "leaky_relu",
    "identity",
)
_NETWORK_SIZES = ("in_size", "out_size", "width_size", "depth", "use_bias", "use_final_bias")
# What decoding raises on content of the wrong form.
_DAMAGE = (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


@on_host
def save(belief: Any, path: str | os.PathLike[str], *, unit: str | None = None) -> None:
    """Write a model, a fit, a belief or a rule to a JSON file, whole or not at all.

    `unit` records its unit of time.

    >>> jr.save(jr.PowerLaw(2.0, 100.0), "model.json", unit="hours")
    """
    if not isinstance(belief, (Component, LearnedRule, SystemRule, *_SYSTEMS, *_BELIEFS)):
        kind = type(belief).__name__
        raise InputError(f"`belief` must be a model, a fit or one of jaxrel's beliefs, not {kind}.")
    body = {"unit": unit, "content": _encode(belief)}
    document = {"format": "jaxrel", "version": _VERSION, "sha256": _digest(body)} | body
    write_atomically(path, json.dumps(document, allow_nan=False).encode())


def load(
    path: str | os.PathLike[str], *, classes: Sequence[type] = (), unit: str | None = None
) -> Any:
    """Read what `save` wrote. `classes` lists your own intensities, effects, links and rules.

    A `unit` must match the one saved.

    >>> jr.save(jr.PowerLaw(2.0, 100.0), "model.json")
    >>> jr.load("model.json")
    PowerLaw(shape=2.0, scale=100.0)
    """
    document = _read_document(path)
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this jaxrel's {_VERSION}. "
            "Upgrade jaxrel."
        )
    try:
        body = {"unit": document["unit"], "content": document["content"]}
        if version not in range(1, _VERSION + 1) or document["sha256"] != _digest(body):
            raise InputError(
                f"{path} is damaged: its version or checksum does not match its content."
            )
        if unit and body["unit"] and _singular(unit) != _singular(body["unit"]):
            raise InputError(f"{path} counts time in {body['unit']}, not in {unit}.")
        known = _KNOWN | {_name(kind): kind for kind in classes}
        return _decode(body["content"], known, cast(int, version))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged: {error!r}.") from None


def _read_document(path: str | os.PathLike[str]) -> dict[str, Json]:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is damaged: it is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != "jaxrel":
        raise InputError(f"{path} is not a file that `jaxrel.save` wrote.")
    return document


def _singular(unit: str) -> str:
    return unit.lower().removesuffix("s")


def _digest(body: Json) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _name(kind: type) -> str:
    return kind.__name__ if _KNOWN.get(kind.__name__) is kind else f"user.{kind.__name__}"


def _encode(value: object) -> Json:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        cells = [cell if math.isfinite(cell) else str(cell) for cell in array.ravel().tolist()]
        return {"dtype": array.dtype.name, "shape": list(array.shape), "data": cells}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return [_encode(item) for item in value]
    if isinstance(value, dict):
        return {"items": {key: _encode(item) for key, item in value.items()}}
    if isinstance(value, Network):
        return {"network": _network_layout(value), "values": _encode(value.values)}
    if isinstance(value, (Component, SystemRule, *_OTHERS, *_BELIEFS)):
        names = [field.name for field in dataclasses.fields(value)]
        fields = {name: _encode(getattr(value, name)) for name in names}
        return {"class": _name(type(value)), "fields": fields}
    kind = type(value).__name__
    raise InputError(f"Cannot save a {kind}. Save the posterior, or a model with numbers in it.")


def _network_layout(network: Network) -> dict[str, Json]:
    """The sizes and the activations of a network, by name."""
    module = changed(network, values=np.zeros(network.values.shape[-1])).module
    if type(module) is eqx.nn.MLP:
        default = eqx.nn.MLP(1, 1, 1, 0, key=jax.random.key(0)).final_activation
        names = {id(getattr(jax.nn, name)): name for name in _ACTIVATIONS}
        names[id(default)] = "identity"
        activations = {field: names.get(id(getattr(module, field))) for field in _ACTIVATION_FIELDS}
        if None not in activations.values():
            return {field: getattr(module, field) for field in _NETWORK_SIZES} | activations
    raise InputError(
        f"Cannot save this {type(module).__name__}: loading runs no code, so a network must be an "
        f"`eqx.nn.MLP` whose activations are among {listing(_ACTIVATIONS)}. "
        "Keep another with `eqx.tree_serialise_leaves`."
    )


def _decode_network(layout: dict[str, Json], values: np.ndarray) -> Network:
    names = {field: layout[field] for field in _ACTIVATION_FIELDS}
    known = set(names.values()) <= set(_ACTIVATIONS)
    if not known or layout["width_size"] * layout["depth"] > values.size:
        raise ValueError("a network of no known kind")
    sizes = {field: layout[field] for field in _NETWORK_SIZES}
    activations = {field: getattr(jax.nn, name) for field, name in names.items()}
    blank = Network.of(eqx.nn.MLP(**sizes, **activations, key=jax.random.key(0)))
    if blank.values.shape != values.shape[-1:]:
        raise ValueError("a network with the wrong number of weights")
    return changed(blank, values=values)


def _decode(value: Json, known: dict[str, type], version: int) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, known, version) for item in value)
    if not isinstance(value, dict):
        return value
    if "dtype" in value:
        if np.dtype(value["dtype"]).kind not in "fiub":
            raise ValueError(f"an array of {value['dtype']}")
        cells = [float(cell) if isinstance(cell, str) else cell for cell in value["data"]]
        return np.array(cells, value["dtype"]).reshape(value["shape"])
    if "float" in value:
        return float(value["float"])
    if "network" in value:
        return _decode_network(value["network"], _decode(value["values"], known, version))
    if "items" in value:
        return {key: _decode(item, known, version) for key, item in value["items"].items()}
    return _decode_instance(value, known, version)


def _decode_instance(value: dict[str, Json], known: dict[str, type], version: int) -> object:
    if value["class"] not in known:
        raise InputError(
            f"The file holds an unknown class, `{value['class']}`. "
            "If it is yours, pass it in `classes`."
        )
    kind = known[value["class"]]
    fields = {name: _decode(item, known, version) for name, item in value["fields"].items()}
    for later in range(version + 1, _VERSION + 1):
        for parent, added in _ADDED.get(later, {}).items():
            if issubclass(kind, parent):
                fields = added | fields
    if set(fields) != {field.name for field in dataclasses.fields(kind)}:
        raise ValueError(f"the fields of {value['class']} do not match")
    return changed(object.__new__(kind), **fields)
