"""Tables of known angles, in the layouts that common programs write."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arcbeam as ab
from arcbeam.reading.files.tables.angles import read_angles

#: The heading and the row of each layout, with | for the delimiter. In a row, i counts from 0 and
#: n from 1, a is the angle in degrees, r is the angle in radians, and t is the time.
LAYOUTS = {
    "pandas": ("|angle", "{i}|{a}"),
    "pandas, wide": ("|time|angle", "{i}|{t}|{a}"),
    "pandas, a series": ("|0", "{i}|{a}"),
    "imagej": (" |Label|Angle|Length", "{n}|rot_{i}.tif|{a}|{t}"),
    "r": ('"angle"|"time"', '"{n}"|{a}|{t}'),
    "r, one column": ('"angle"', '"{n}"|{a}'),
    "text first": ("file|angle", "img_{i:04}.tif|{a}"),
    "text with no heading": (None, "img_{i:04}.tif|{a}"),
    "quoted text": ('"note"|"Theta (deg)"|t', '"one, two; 3"|{a}|{t}'),
    "an empty column": ("view|note|angle|time", "{i}||{a}|{t}"),
    "units": ("view|time|angle\n-|s|deg", "{i}|{t}|{a}"),
    "radians below": ("time|angle\n[s]|[rad]", "{t}|{r}"),
    "two-word heading": ("Image no.|Angle|Time", "{i}|{a}|{t}"),
    "look-alikes": ("radius|T/°C|range|rotation", "{t}|{t}|{i}|{a}"),
    "a fixed tilt": ("tilt_angle|rotation_angle", "0|{a}"),
    "an unheaded last column": ("time|angle|", "{t}|{a}|{i}"),
    "a line break in a note": ("note|angle", '"two\nlines"|{a}'),
    "numpy": ("# n|angle", "{n}|{a}"),
}


@pytest.mark.fit
@settings(max_examples=600)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    st.sampled_from([(0, 10.25), (-90, 7), (359.5, -0.5), (5, 1.125)]),
    st.integers(4, 70),
    st.sampled_from(["", "Scan 5 of 2 May\n\n", "Angles, as logged\n"]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_the_angle_column_is_found_by_its_heading(
    layout, delimiter, steps, count, title, commas, encoding
):
    heading, row = LAYOUTS[layout]
    angles = steps[0] + steps[1] * np.arange(count)
    commas = commas and "," not in delimiter

    def formatted(value):
        return f"{value:.12g}".replace(".", "," if commas else ".")

    rows = [
        row.format(
            i=i, n=i + 1, a=formatted(a), r=formatted(np.radians(a)), t=formatted(3 + 2.5 * i)
        )
        for i, a in enumerate(angles)
    ]
    text = title + "\n".join([*filter(None, [heading]), *rows, ""]).replace("|", delimiter)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.csv")
        path.write_text(text, encoding)
        try:
            assert read_angles(path) == pytest.approx(angles)
        except ab.ArcbeamError:
            # Between spaces an empty cell is lost, and a title with a comma looks like a heading.
            has_empty_cells = any(
                word in layout for word in ("empty", "unheaded", "break", "series")
            )
            is_spaced = not delimiter.strip(" ")
            is_unheaded = "series" in layout or heading is None
            assert (is_spaced and has_empty_cells) or ("," in title and is_unheaded), text


def test_a_row_is_read_even_if_another_of_its_cells_is_invalid(tmp_path):
    (tmp_path / "a.csv").write_text("view,angle\n,deg\nn/a,5.5\n1,6.5\n2,7.5\n3,8.5\n")
    assert read_angles(tmp_path / "a.csv").tolist() == [5.5, 6.5, 7.5, 8.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("view,angle,time\n0,1.5,3\n1,,4\n2,3.5,5", "Line 3"),
        ("view,angle\n1,10,25\n2,20,5\n3,30,75", "not clear"),
        ("start angle,end angle\n0,1.5\n2,3.5\n4,5.5", "not clear"),
        ("file,note\na.tif,x\nb.tif,y", "no angles"),
    ],
)
def test_an_ambiguous_or_incomplete_table_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ab.ArcbeamError, match=words):
        read_angles(tmp_path / "a.csv")
