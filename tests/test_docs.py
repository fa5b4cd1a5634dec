"""The docs' code runs, and every public name explains its arguments."""

import doctest
import inspect
import re
import shutil

import numpy as np
import pytest
from helpers import ROOT
from release.surface import public_objects

import arcbeam as ab

DOCUMENTED = {
    name: thing
    for name, thing in public_objects().items()
    if (callable(thing) or isinstance(thing, property)) and not name.endswith("__")
}


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_lists_every_argument(name):
    thing = DOCUMENTED[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    assert text
    if isinstance(thing, property) or name in ("ArcbeamError", "ArcbeamWarning"):
        return
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n[A-Z]\w+\n-+|\Z)", text, re.DOTALL)
    heads = re.findall(r"^(\S.*)\n    \S", section[1], re.MULTILINE) if section else []
    listed = [word.strip(" *") for head in heads for word in head.split(",")]
    assert listed == [p for p in inspect.signature(thing).parameters if p != "self"]


@pytest.mark.fit
@pytest.mark.parametrize("name", [n for n, thing in DOCUMENTED.items() if ">>>" in thing.__doc__])
def test_an_example_gives_what_it_shows(name, in_a_clone):
    text = DOCUMENTED[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, {"ab": ab, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.fit
@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_a_pages_code_runs(page, in_a_clone):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(code, names)
    assert names["image"].ndim == 2 and 0.005 < names["image"].max() < 0.05


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            file = page.parent / target if target else page
            assert file.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ]
                assert anchor in slugs, (page.name, target, anchor)


def test_the_manifest_at_the_top_is_the_packages():
    # A copy, as Windows checks a symbolic link out as a line of text.
    top, packaged = ROOT / "napari.yaml", ROOT / "src" / "arcbeam" / "napari.yaml"
    assert top.read_text("utf-8") == packaged.read_text("utf-8")
