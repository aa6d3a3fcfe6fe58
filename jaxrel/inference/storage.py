"""Beliefs and fitted models as versioned JSON. Loading runs no code: it fills in the fields of known classes."""

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxrel.base.errors import InputError
from jaxrel.base.files import write_atomically
from jaxrel.inference.belief import Mixture
from jaxrel.inference.conjugate import PowerLawConjugate
from jaxrel.inference.draws import Draws
from jaxrel.inference.estimate import Fit
from jaxrel.inference.grid import GammaBetaGrid
from jaxrel.inference.laplace import Laplace
from jaxrel.inference.tierney_kadane import TierneyKadane
from jaxrel.models import effects, families, links
from jaxrel.models.intensity import Superposition
from jaxrel.models.parameters import Component, changed
from jaxrel.models.process import Process

# The names of these classes and of their fields are the format: a change to either needs a new version and a migration.
_VERSION = 1
_BELIEFS = (Fit, Laplace, Mixture, Draws, PowerLawConjugate, GammaBetaGrid, TierneyKadane)
_PARTS = [part for module in (families, links, effects) for part in vars(module).values() if isinstance(part, type)]
_KNOWN = {
    kind.__name__: kind
    for kind in (*_BELIEFS, Process, Superposition, *_PARTS)
    if issubclass(kind, (Component, *_BELIEFS))
}


def save(belief: Any, path: str | os.PathLike[str], *, unit: str | None = None) -> None:
    """Write a model, a fit or a belief to a JSON file, whole or not at all. `unit` records its unit of time."""
    if not isinstance(belief, (Component, *_BELIEFS)):
        raise InputError(f"`belief` must be a model, a fit or one of jaxrel's beliefs, not {type(belief).__name__}.")
    body = {"unit": unit, "content": _encode(belief)}
    document = {"format": "jaxrel", "version": _VERSION, "sha256": _digest(body)} | body
    write_atomically(path, json.dumps(document, allow_nan=False).encode())


def load(path: str | os.PathLike[str], *, classes: Sequence[type] = (), unit: str | None = None) -> Any:
    """Read what `save` wrote. `classes` lists your own intensities and links. A `unit` must match the one saved."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is damaged: it is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != "jaxrel":
        raise InputError(f"{path} is not a file that `jaxrel.save` wrote.")
    if isinstance(version := document.get("version"), int) and version > _VERSION:
        raise InputError(f"{path} has format version {version}, newer than this jaxrel's {_VERSION}. Upgrade jaxrel.")
    try:
        body = {"unit": document["unit"], "content": document["content"]}
        if version != _VERSION or document["sha256"] != _digest(body):
            raise InputError(f"{path} is damaged: its version or checksum does not match its content.")
        if unit and body["unit"] and unit.lower().removesuffix("s") != body["unit"].lower().removesuffix("s"):
            raise InputError(f"{path} counts time in {body['unit']}, not in {unit}.")
        return _decode(body["content"], _KNOWN | {_name(kind): kind for kind in classes})
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error!r}.") from None


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _name(kind: type) -> str:
    return kind.__name__ if _KNOWN.get(kind.__name__) is kind else f"user.{kind.__name__}"


def _encode(value: Any) -> Any:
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
    if isinstance(value, (Component, *_BELIEFS)):
        fields = {field.name: _encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"class": _name(type(value)), "fields": fields}
    raise InputError(f"Cannot save a {type(value).__name__}. Save the posterior, or a model with numbers in it.")


def _decode(value: Any, known: dict[str, type]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, known) for item in value)
    if not isinstance(value, dict):
        return value
    if "dtype" in value:
        if np.dtype(value["dtype"]).kind not in "fiub":
            raise ValueError(f"an array of {value['dtype']}")
        cells = [float(cell) if isinstance(cell, str) else cell for cell in value["data"]]
        return np.array(cells, value["dtype"]).reshape(value["shape"])
    if "float" in value:
        return float(value["float"])
    if "items" in value:
        return {key: _decode(item, known) for key, item in value["items"].items()}
    if value["class"] not in known:
        raise InputError(f"The file holds an unknown class, `{value['class']}`. If it is yours, pass it in `classes`.")
    kind = known[value["class"]]
    if set(value["fields"]) != {field.name for field in dataclasses.fields(kind)}:
        raise ValueError(f"the fields of {value['class']} do not match")
    return changed(object.__new__(kind), **{name: _decode(item, known) for name, item in value["fields"].items()})
