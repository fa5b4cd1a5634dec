"""Fan-beam and cone-beam CT reconstruction on the CPU.

Names load on first use, so importing the package is quick and needs no display.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
