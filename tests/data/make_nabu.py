"""Write nabu_paganin.npy, by ESRF's nabu 2026.1: pip install nabu"""

from pathlib import Path

import numpy as np
from nabu.preproc.phase import PaganinPhaseRetrieval

light = np.ones((64, 80), np.float32)
light[24:40, 28:52] = np.random.default_rng(0).uniform(0.2, 1.2, (16, 24))
# Its lengths are in metres.
retrieval = PaganinPhaseRetrieval(
    light.shape, distance=0.02, energy=25, delta_beta=400, pixel_size=2e-6
)
pair = np.array([light, retrieval.apply_filter(light)], np.float32)
np.save(Path(__file__).with_name("nabu_paganin.npy"), pair)
