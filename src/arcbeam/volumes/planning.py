"""Building the plan of a reconstruction from a scan and its settings."""

from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.denoising.plan import denoised
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import field_radius
from arcbeam.methods.base.plan import Plan, Shortcuts
from arcbeam.scans.scan import Scan
from arcbeam.volumes import graph


def make_plan(
    scan: Scan,
    method: str,
    grid: Grid | None = None,
    memory: int | str | None = None,
    options: dict[str, Any] | None = None,
    kind: Any = None,
    *,
    fast: bool = False,
    mask_field: Geometry | None = None,
    mask_radius: float | None = None,
    denoise: str | None = None,
    denoise_strength: float | None = None,
    denoise_weights: str | Path | None = None,
    screen: bool = True,
) -> Plan:
    """Return the plan of a reconstruction, after checking its geometry. No data are read."""
    within = np.inf if mask_field is None else field_radius(mask_field)
    shortcuts = Shortcuts(bool(fast), min(within, mask_radius or np.inf), mask_field is not None)
    plan = graph.make_plan(scan, method, grid, memory, options or {}, kind, shortcuts)
    plan = denoised(plan, denoise, denoise_strength, denoise_weights)
    if not screen:
        plan.take_as_screened()
    return plan


def screen_data(plan: Plan, at_a_glance: bool = False) -> None:
    """Check a sample of the projections now, and add what is found to the plan's diagnostics."""
    plan.screen(at_a_glance)
