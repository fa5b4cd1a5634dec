from . import corrections as corrections
from . import simulation as simulation
from .errors import ArcbeamError as ArcbeamError
from .errors import ArcbeamWarning as ArcbeamWarning
from .geometry import Detector as Detector
from .geometry import Geometry as Geometry
from .geometry import Grid as Grid
from .geometry.coverage import default_grid as default_grid
from .geometry.coverage import exact_region as exact_region
from .io import load as load
from .io import read_geometry as read_geometry
from .io import save as save
from .io import save_scan as save_scan
from .scan import Scan as Scan
from .volume import reconstruct as reconstruct

__version__: str
from .metrics import score as score
from .psf import backproject as backproject
from .psf import point_spread as point_spread
from .simulation import project as project
from .weights import arc_weights as arc_weights
from .weights import noo_weights as noo_weights
from .weights import parker_weights as parker_weights
