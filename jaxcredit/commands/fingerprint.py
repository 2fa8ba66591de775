"""A hash of what a user gave a command: the content of its files, and its options."""

import dataclasses
import functools
import hashlib
import inspect
import os
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxcredit.commands.arguments import as_json
from jaxcredit.errors import InputError
from jaxcredit.instruments.kind import added_kinds, definition
from jaxcredit.io import journal
from jaxcredit.io.file import File
from jaxcredit.options.shared import Chunked
from jaxcredit.runs.runner import Runner

_NO_BEARING = ("out", "device", "cluster", "restart", "chunk_size", "strict", "accept", "by")


def runner_for(options: Chunked) -> Runner:
    """Return the runner that a command's options ask for."""
    if (size := options.chunk_size) is not None and size < 1:
        raise InputError(f"--chunk-size must be at least 1; got {size}")
    inputs = functools.partial(fingerprint, options)
    return Runner(options.cluster, options.out, options.restart, size, inputs)


def fingerprint(options: Chunked) -> str:
    """Return the hash of a call to a command, once it has read its files."""
    bearing = {name: value for name, value in vars(options).items() if name not in _NO_BEARING}
    return _hash([type(options).__name__, bearing, *map(definition, added_kinds())])


def _hash(value: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part if isinstance(part, bytes) else part.encode())
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[str | bytes]:
    read = journal.current().origin.inputs
    if isinstance(value, str | os.PathLike) and Path(value) in read:
        # The file may have changed since: what counts is what the run is working on.
        yield read[Path(value)].sha256
    elif isinstance(value, pl.DataFrame):
        yield repr(value.columns) + repr(value.rows())
    elif hasattr(value, "to_csv"):
        yield value.to_csv()
    elif isinstance(value, np.ndarray | jax.Array):
        yield repr(np.asarray(value).tolist())
    elif isinstance(value, File) and not isinstance(as_json(value), dict):
        # With no options for reading, it is the same as its bare source.
        yield from _parts(value.source)
    elif dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        yield from _parts({type(value).__name__: fields})
    elif isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, value.keywords))
    elif inspect.isfunction(value):
        # An optax optimiser is a pair of closures, whose text holds only their addresses.
        cells = (cell for cell in value.__closure__ or () if cell != types.CellType())
        held = [cell.cell_contents for cell in cells if cell.cell_contents is not value]
        numbers = [item for item in value.__code__.co_consts if not inspect.iscode(item)]
        yield from _parts((value.__module__, value.__qualname__, value.__code__.co_code.hex()))
        yield from _parts((held, numbers, value.__defaults__, value.__kwdefaults__))
    elif isinstance(value, Mapping):
        yield repr(sorted((str(key), _hash(item)) for key, item in value.items()))
    elif isinstance(value, list | tuple):
        yield from _parts(value[0]) if len(value) == 1 else map(_hash, value)
    else:
        yield repr(float(value)) if isinstance(value, int) and abs(value) < 2**53 else str(value)
