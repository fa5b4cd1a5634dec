"""Save the weights of a trained denoiser."""

from functools import partial
from pathlib import Path

import dask.array as da

from arcbeam.denoising.network import Network
from arcbeam.denoising.weights import holds_weights, weights_as_text
from arcbeam.errors import ArcbeamError
from arcbeam.methods.base.plan import Plan
from arcbeam.runtime.progress import Progress, silent
from arcbeam.volumes.execution import solve_here
from arcbeam.volumes.graph import plan_of
from arcbeam.writing.output.staging import Target

#: The `Target` of a file of weights. It may replace only earlier weights.
weights_target = partial(Target, is_earlier_output=holds_weights)


def save_denoiser(volume: da.Array, path: str | Path, *, overwrite: bool = False) -> None:
    """Save the weights of a volume's denoiser, for use as `denoise_weights` on a similar scan.

    The network is trained now, unless it is already trained. The file is JSON, so loading it
    cannot run code.

    Parameters
    ----------
    volume
        A volume from `reconstruct` with ``denoise="learned"``.
    path
        The file to write.
    overwrite
        Whether to replace earlier weights of that name. Nothing else is ever replaced.
    """
    write_weights(plan_of(volume), weights_target(Path(path), overwrite))


def require_network(plan: Plan | None) -> Plan:
    """Return the plan if it has a learned denoiser, and raise an error otherwise."""
    if plan is None or plan.denoising is None or plan.denoising.kind != "learned":
        raise ArcbeamError('Only `denoise = "learned"` has weights to save.')
    return plan


def write_weights(plan: Plan | None, target: Target, progress: Progress = silent) -> None:
    """Train the plan's network if that is still to be done, and write its weights."""
    plan = require_network(plan)
    target.check()
    solve_here(plan, progress)
    network = plan.denoiser
    assert isinstance(network, Network)
    with target.written() as file:
        file.write_text(weights_as_text(network), "utf-8")
