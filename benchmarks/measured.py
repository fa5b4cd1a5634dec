"""Run `auto` on the measured scans, with only the settings that their owners would know.

    ARCBEAM_DATA=FOLDER python benchmarks/measured.py [PICTURE]

It prints the choices and the warnings, and draws each middle slice.
"""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import arcbeam as ab
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for

KNOWN: dict[str, dict[str, Any]] = {
    "cylinder": {"source_to_axis": 308.7, "source_to_detector": 457.7, "pitch": 0.3703},
    "bones": {"source_to_axis": 400, "source_to_detector": 500, "pitch": 1},  # These are guesses.
    "htc2022/htc2022_ta_full.mat": {},
    "htc2022/htc2022_tb_full.mat": {},
    "parallel/tooth.h5": {},
    "parallel/wood.tif": {"parallel": True},
    "parallel/neutron.tif": {"parallel": True},
    "parallel/dendrite.mat": {"parallel": True, "axis_order": "column, view", "step_deg": 0.5},
    "parallel/needle.tif": {"parallel": True, "step_deg": 2, "start_deg": -90},
    "parallel/diad": {},
}


def main(picture: str = "measured.png") -> None:
    warnings.simplefilter("ignore", ab.ArcbeamWarning)
    figure = Figure((20, 8), layout="constrained")
    for (name, known), axes in zip(KNOWN.items(), figure.subplots(2, 5).flat, strict=True):
        setup = choose_settings(Dataset.open(Path(os.environ["ARCBEAM_DATA"], name), **known))
        dataset = setup.dataset
        print(name)
        for one in (*setup.diagnostics, *dataset.diagnostics(), *plan_for(dataset).diagnostics):
            print(f"    {one.severity}: {one.message}")
        grid = dataset.grid[dataset.grid.shape[0] // 2]
        image = ab.reconstruct(dataset.scan, dataset.settings.method, grid).compute()[0]
        low, high = np.quantile(image, [0.02, 0.998])
        axes.imshow(image, "gray", vmin=low, vmax=high)
        axes.set_title(Path(name).stem)
        axes.axis("off")
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
