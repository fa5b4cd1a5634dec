"""Self-contained HTML pages: the report of one volume, and the index of a series.

Names load on first use, so a command that writes no report does not import Jinja2.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "pages": ["report_target"],
        "series": ["write_index"],
        "summary": ["Summary"],
        "volume": ["write_report"],
    },
)
