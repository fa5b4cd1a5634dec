"""The files that an array's values come from, which no output may replace."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import dask.array as da
import numpy as np
from dask.blockwise import Blockwise
from dask.task_spec import DataNode, Task

from arcbeam.scans.stack import Stack


def files_behind(array: object) -> frozenset[Path]:
    """Through any steps of a Dask graph, down to what its first tasks hold or are given."""
    files, unseen = set[Path](), [array]
    seen = dict[int, object]()  # it holds them too, so that no other thing gets the same id
    while unseen:
        if id(thing := unseen.pop()) not in seen:
            seen[id(thing)] = thing
            files.update(_files_of(thing))
            unseen += _parts_of(thing)
    return frozenset(file.absolute() for file in files)


def _files_of(thing: object) -> Iterable[Path]:
    """Of a stack, a plan, a file's name, a memory map, or an HDF5, Zarr or NIfTI array on disk."""
    if isinstance(thing, str | Path):
        # Nearly all text in a graph is Dask's keys, which have no suffix.
        return [Path(thing)] if "." in str(thing) and os.path.isfile(thing) else []  # noqa: PTH113
    if isinstance(inputs := getattr(thing, "inputs", None), frozenset):
        return inputs
    if not hasattr(thing, "shape"):
        return []
    names = (
        getattr(thing, "filename", None),
        getattr(getattr(thing, "file", None), "filename", None),
        *(getattr(getattr(thing, "store", None), name, None) for name in ("root", "path")),
        getattr(thing, "file_like", None),
    )
    return [Path(name) for name in names if isinstance(name, str | Path)]


def _parts_of(thing: Any) -> Iterable[object]:
    match thing:
        case da.Array():
            return thing.dask.layers.values()
        case Blockwise():
            return thing.task, thing.indices
        case Task():
            return thing.func, thing.args, thing.kwargs
        case DataNode():
            return [thing.value]
        case np.ndarray():
            return [thing.base]
        case partial():
            return thing.func, thing.args, thing.keywords
        case MethodType():
            return [thing.__self__]
        case FunctionType():
            return _closed_over(thing)
        case dict():
            return thing.values()
        case list() | tuple():
            return thing
    if hasattr(thing, "is_materialized"):  # another kind of layer
        return thing.values() if thing.is_materialized() else vars(thing).values()
    if getattr(thing, "chunksizes", None):  # a chunked xarray
        return [thing.data]
    stack = getattr(thing, "stack", None)  # of a scan, or of what `Stack.to_dask` wraps
    return [stack] if isinstance(stack, Stack) else []


def _closed_over(function: FunctionType) -> list[object]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a name that has no value yet
            values.append(cell.cell_contents)
    return values
