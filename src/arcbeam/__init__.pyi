from . import corrections as corrections
from . import simulation as simulation
from .analysis.point_spread import backproject as backproject
from .analysis.point_spread import point_spread as point_spread
from .analysis.scores import score as score
from .analysis.weights import arc_weights as arc_weights
from .analysis.weights import noo_weights as noo_weights
from .analysis.weights import parker_weights as parker_weights
from .errors import ArcbeamError as ArcbeamError
from .errors import ArcbeamWarning as ArcbeamWarning
from .estimation.misfit import misfit as misfit
from .geometry import Detector as Detector
from .geometry import Geometry as Geometry
from .geometry import Grid as Grid
from .geometry.coverage import default_grid as default_grid
from .geometry.coverage import exact_region as exact_region
from .projection.operators import operator as operator
from .projection.scans import project as project
from .scans.scan import Scan as Scan
from .volumes.graph import reconstruct as reconstruct
from .workflow.load import load as load
from .workflow.load import read_geometry as read_geometry
from .writing.denoisers import save_denoiser as save_denoiser
from .writing.scans import save_scan as save_scan
from .writing.volumes import save as save

__version__: str
