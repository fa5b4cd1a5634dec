"""The look that arcbeam's docks share, in which one button or field is marked as the next step."""

from qtpy.QtWidgets import QWidget

from arcbeam.gui.widgets.fields import ACCENT, GRAY

STYLE = f"""
QPushButton:disabled {{ border: none; }}
QPushButton#main {{ font-weight: bold; padding: 5px; }}
QPushButton#tab {{
    background: transparent; border: none; border-radius: 0; border-bottom: 1px solid {GRAY};
    padding: 4px 1px;
}}
QPushButton#tab:hover, QPushButton#tab:checked {{ background: rgba(128, 128, 128, 50); }}
QPushButton#tab:checked {{ border-bottom: 3px solid {ACCENT}; padding-bottom: 2px; }}
QPushButton[next="true"], QPushButton#main[next="true"] {{ background: {ACCENT}; color: white; }}
QAbstractSpinBox[next="true"] {{ background: {ACCENT}; color: white; }}
"""


def set_highlight(widget: QWidget, is_next: bool) -> None:
    widget.setProperty("next", is_next)
    for one in (widget, *widget.findChildren(QWidget)):
        one.setStyleSheet(one.styleSheet())  # Qt applies a changed property only after this.
        style = one.style()
        if style is not None:
            style.polish(one)
