"""Finding the files that an array's values come from, so that no output replaces them."""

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

#: This is among a stack's `applied_steps` if its folder has flat or dark fields that were left out.
FIELD_SELECTION = "field selection"


def source_files(array: object) -> frozenset[Path]:
    """Return the files that an array is read from, through all the steps of a Dask graph."""
    files = set[Path]()
    pending = [array]
    # It holds the objects too, so that no other object can get the same id.
    seen = dict[int, object]()
    while pending:
        item = pending.pop()
        if id(item) not in seen:
            seen[id(item)] = item
            files.update(_files_of(item))
            pending += _parts_of(item)
    return frozenset(file.absolute() for file in files)


def _files_of(item: object) -> Iterable[Path]:
    """Return the files that one object names.

    It may be a stack, a plan, a file name, a memory map, or an HDF5, Zarr or NIfTI array on disk.
    """
    if isinstance(item, str | Path):
        # Nearly all text in a graph is Dask's keys, which have no suffix.
        return [Path(item)] if "." in str(item) and os.path.isfile(item) else []  # noqa: PTH113
    inputs = getattr(item, "inputs", None)
    if isinstance(inputs, frozenset):
        return inputs
    if not hasattr(item, "shape"):
        return []
    names = (
        getattr(item, "filename", None),
        getattr(getattr(item, "file", None), "filename", None),
        *(getattr(getattr(item, "store", None), name, None) for name in ("root", "path")),
        getattr(item, "file_like", None),
    )
    return [Path(name) for name in names if isinstance(name, str | Path)]


def _parts_of(item: Any) -> Iterable[object]:
    """Return the objects inside this one that may lead to a file."""
    match item:
        case da.Array():
            return item.dask.layers.values()
        case Blockwise():
            return item.task, item.indices
        case Task():
            return item.func, item.args, item.kwargs
        case DataNode():
            return [item.value]
        case np.ndarray():
            return [item.base]
        case partial():
            return item.func, item.args, item.keywords
        case MethodType():
            return [item.__self__]
        case FunctionType():
            return _closed_over(item)
        case dict():
            return item.values()
        case list() | tuple():
            return item
    # This is any other kind of layer in a Dask graph.
    if hasattr(item, "is_materialized"):
        return item.values() if item.is_materialized() else vars(item).values()
    if getattr(item, "chunksizes", None):  # a chunked xarray
        return [item.data]
    # A scan has a stack, and so does the source that `Stack.to_dask` wraps.
    stack = getattr(item, "stack", None)
    return [stack] if isinstance(stack, Stack) else []


def _closed_over(function: FunctionType) -> list[object]:
    """Return the values that a function's closure holds."""
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a name that has no value yet
            values.append(cell.cell_contents)
    return values
