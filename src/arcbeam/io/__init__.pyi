from .loading import load as load
from .loading import read_geometry as read_geometry
from .loading import save_scan as save_scan
from .saving import save as save
