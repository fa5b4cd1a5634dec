"""Hashes of what a volume is made from, which are the same in every process.

An unfinished export stores them, so that it resumes only with the same volume. Dask's own names
cannot do this. They differ between runs for a large array, and they stay the same when a file
behind an array changes. So the graph is hashed again, starting from its data.
"""

import hashlib
import platform
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from types import FunctionType

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.blockwise import Blockwise
from dask.task_spec import Alias, DataNode, Task, TaskRef

from arcbeam import __version__
from arcbeam.errors import ArcbeamError
from arcbeam.scans.arrays import Array, ArrayStack
from arcbeam.scans.stack import Derived, Stack
from arcbeam.volumes.graph import plans_of

#: Dask names a layer for its function, and adds a hash.
_DASK_NAME = re.compile(r"[\w-]*[0-9a-f]{32}")
#: `data_digest` reads this number of projections, and this number of rows of each. Stored digests
#: are compared across releases, so these never change.
_SAMPLED_VIEWS = 5
_SAMPLED_ROWS = 8


def fingerprints(volume: Array) -> dict[str, str] | None:
    """Return hashes of everything that a volume's values depend on, in three parts.

    The parts are the ``projections`` with their corrections, the ``reconstruction``, and the
    ``steps`` that follow it. A volume that is already computed has only its ``values``. For a Dask
    array that is not a reconstruction the result is None, as it would have to be computed.

    Equal hashes mean equal inputs. Unequal hashes mean other inputs only if `software_versions`
    is the same, because Dask's hashes depend on the libraries.
    """
    if not isinstance(volume, da.Array):
        return {"values": ArrayStack(volume).fingerprint()}
    plans = plans_of(volume)
    if not plans:
        return None
    projections = {
        layer: "".join(scan.stack.fingerprint() for scan in plan.scans)
        for layer, plan in plans.items()
    }
    recipes = {layer: tokenize(plan.recipe) for layer, plan in plans.items()}
    # With several reconstructions, it also matters which one goes into which step.
    sources = {layer: tokenize(projections[layer], recipes[layer]) for layer in plans}
    if len(plans) == 1:
        sources = dict.fromkeys(plans, "reconstruction")
    return {
        "projections": tokenize(sorted(projections.values())),
        "reconstruction": tokenize(sorted(recipes.values())),
        "steps": _GraphHasher(volume, sources).hash_layer(volume.name),
    }


def data_digest(volume: Array) -> str | None:
    """Return a SHA-256 digest of a small sample of the projections, before any correction.

    Unlike a fingerprint, it is the same in every release and for a copy of the files. It is None
    if the volume is not a reconstruction, or if its projections are computed as they are read,
    because computed values depend on the processor.
    """
    stacks = [_uncorrected(scan.stack) for plan in plans_of(volume).values() for scan in plan.scans]
    if len(stacks) != 1:
        return None
    [stack] = stacks
    if not stack.is_cheap_to_read:
        return None
    view_count, row_count, _ = stack.shape
    views = np.unique(np.linspace(0, view_count - 1, _SAMPLED_VIEWS).astype(np.intp))
    top = max((row_count - _SAMPLED_ROWS) // 2, 0)
    try:
        sample = stack.read(views, slice(top, min(top + _SAMPLED_ROWS, row_count)))
    except ArcbeamError:  # The sample includes a damaged projection, which may be skipped.
        return None
    return hashlib.sha256(np.ascontiguousarray(sample, "<f4").data).hexdigest()


def _uncorrected(stack: Stack) -> Stack:
    while isinstance(stack, Derived):
        stack = stack.source
    return stack


def software_versions() -> dict[str, str]:
    """Return the versions of the software that the fingerprints and the values depend on."""
    return {
        "arcbeam": __version__,
        "source": _DIGEST_AT_IMPORT,
        "python": platform.python_version(),
        "dask": dask.__version__,
        "numpy": np.__version__,
        **{name: _installed_version(name) for name in ("numba", "scipy", "torch")},
    }


def _installed_version(package: str) -> str:
    """Return a package's version without importing it, which takes seconds for PyTorch."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _source_digest(folder: Path) -> str:
    """Return a digest of the code in a folder, which ``git pull`` changes without a new version."""
    digest = hashlib.sha256()
    for file in sorted(folder.rglob("*.py")):
        # An editor's lock file may be a broken link, and a file may vanish during a checkout.
        with suppress(OSError):
            digest.update(file.read_bytes())
    return digest.hexdigest()


#: It is taken at import, as the files may later change under a process that still runs this code.
_DIGEST_AT_IMPORT = _source_digest(Path(__file__).parents[1])


class _GraphHasher:
    """Hashes the layers of a Dask graph by their tasks and inputs, and not by their names."""

    def __init__(self, volume: da.Array, sources: Mapping[str, str]) -> None:
        """`sources` gives the hash of each layer that is a reconstruction."""
        self.graph = volume.dask
        self.sources = sources
        self.hashes = dict(sources)

    def hash_layer(self, name: str) -> str:
        if name not in self.hashes:
            self.hashes[name] = self._hash_new_layer(name)
        return self.hashes[name]

    def _hash_new_layer(self, name: str) -> str:
        layer = self.graph.layers[name]
        if not self._depends_on_reconstruction(name):
            # Such a layer, for example a mask, is hashed by its values.
            keys = sorted(layer.get_output_keys())
            return tokenize(dask.local.get_sync(dict(self.graph.cull(set(keys))), keys))
        inputs = sorted(self.hash_layer(other) for other in self.graph.dependencies[name])
        if isinstance(layer, Blockwise):
            # One task describes all slabs, so the hash does not depend on their size.
            tasks: object = [layer.task, layer.indices, layer.output_indices]
        else:
            tasks = dict(layer)
        return tokenize(inputs, self._without_names(tasks))

    def _depends_on_reconstruction(self, name: str) -> bool:
        if name in self.sources:
            return True
        return any(map(self._depends_on_reconstruction, self.graph.dependencies[name]))

    def _without_names(self, part: object) -> object:
        """Return a part of a graph without the names of Dask's layers or arcbeam's functions."""
        match part:
            case str():
                return self.hashes.get(part) or _DASK_NAME.sub("", part)
            case FunctionType() if str(part.__module__).startswith("arcbeam."):
                return "a step of arcbeam"  # its arguments tell which one
            case Task():
                return self._without_names([part.func, part.args, part.kwargs])
            case partial():
                return self._without_names([part.func, part.args, part.keywords])
            case Alias():
                return self._without_names(part.target)
            case TaskRef():
                return self._without_names(part.key)
            case DataNode():
                return part.value
            case dict():
                return sorted(tokenize(self._without_names(item)) for item in part.items())
            case list() | tuple():
                return [self._without_names(item) for item in part]
        return part
