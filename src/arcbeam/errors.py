"""What arcbeam raises and warns with."""

import warnings


class ArcbeamError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class ArcbeamWarning(UserWarning):
    """Input that can be used, but will probably not give the image that was meant."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""


def warn(message: str) -> None:
    warnings.warn(message, ArcbeamWarning, stacklevel=3)
