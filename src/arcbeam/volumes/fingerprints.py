"""A name for a volume's values that is the same in every process, for resuming an export.

Dask's own names will not do. They differ between runs for a large array, and stay the same when
a file behind an array changes. So the graph is named anew, from its data up.
"""

import re
from collections.abc import Mapping

import dask
import dask.array as da
from dask.base import tokenize
from dask.blockwise import Blockwise
from dask.task_spec import Alias, DataNode, Task, TaskRef

from arcbeam.methods.base.plan import Plan
from arcbeam.scans.arrays import Array, ArrayStack
from arcbeam.volumes.graph import plans_of

_DASK_TOKEN = re.compile(r"[0-9a-f]{32}")


def fingerprint(volume: Array) -> str | None:
    """None for a Dask array that is no reconstruction, as naming it would mean computing it."""
    if not isinstance(volume, da.Array):
        return ArrayStack(volume).fingerprint()
    plans = plans_of(volume)
    return _Namer(volume, plans).name(volume.name) if plans else None


class _Namer:
    def __init__(self, volume: da.Array, plans: Mapping[str, Plan]) -> None:
        self.graph, self.plans = volume.dask, plans
        self.names: dict[str, str] = {}

    def name(self, layer: str) -> str:
        if layer not in self.names:
            self.names[layer] = self._name(layer)
        return self.names[layer]

    def _name(self, name: str) -> str:
        layer = self.graph.layers[name]
        if plan := self.plans.get(name):
            return tokenize(plan.recipe, plan.given.stack.fingerprint())
        if not self._follows_from_a_plan(name):  # such as a mask
            keys = sorted(layer.get_output_keys())
            return tokenize(dask.local.get_sync(dict(self.graph.cull(set(keys))), keys))
        inputs = sorted(self.name(other) for other in self.graph.dependencies[name])
        if isinstance(layer, Blockwise):  # one task for all slabs, so their size does not matter
            return tokenize(inputs, self._plain([layer.task, layer.indices, layer.output_indices]))
        return tokenize(inputs, self._plain(dict(layer)))

    def _follows_from_a_plan(self, name: str) -> bool:
        return name in self.plans or any(
            map(self._follows_from_a_plan, self.graph.dependencies[name])
        )

    def _plain(self, part: object) -> object:
        """Part of a graph, with Dask's names replaced."""
        match part:
            case str():
                return self.names.get(part) or _DASK_TOKEN.sub("", part)
            case Task():
                return [part.func, self._plain(part.args), self._plain(part.kwargs)]
            case Alias():
                return self._plain(part.target)
            case TaskRef():
                return self._plain(part.key)
            case DataNode():
                return part.value
            case dict():
                return sorted(tokenize(self._plain(item)) for item in part.items())
            case list() | tuple():
                return [self._plain(item) for item in part]
        return part
