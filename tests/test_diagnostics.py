"""Every diagnostic in the source has a usable code, and names only real settings."""

import ast
import re
from functools import cache

import pytest
from helpers import ROOT

from arcbeam import diagnostics
from arcbeam.diagnostics import PAGES, ranked, report, reported_also_to, reported_to
from arcbeam.errors import ArcbeamWarning
from arcbeam.methods.registry import OPTIONS
from arcbeam.settings.keys import Settings

MAKERS = {"Diagnostic", "error", "warning", "suggestion", "note", "from_error"}


@cache
def modules():
    files = (ROOT / "src" / "arcbeam").rglob("*.py")
    return {file: ast.parse(file.read_text("utf-8")) for file in files}


def text_constants():
    """Return each module-level `NAME = "text"`, as a code may be passed by such a name."""
    return {
        ast.unparse(node.targets[0]): node.value
        for module in modules().values()
        for node in module.body
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant)
    }


def calls_that_make_diagnostics():
    for file, module in modules().items():
        for node in ast.walk(module):
            if not isinstance(node, ast.Call) or len(node.args) < 2:
                continue
            name = ast.unparse(node.func).removeprefix("diagnostics.")
            if name in MAKERS:
                yield file.name, node


@pytest.mark.fit
def test_codes_have_a_topic_and_texts_mark_only_real_settings():
    calls = list(calls_that_make_diagnostics())
    assert len(calls) > 50
    constants = text_constants()
    for name, call in calls:
        code = constants.get(ast.unparse(call.args[0]).rpartition(".")[2], call.args[0])
        if isinstance(code, ast.Constant):
            assert re.fullmatch(r"[a-z]+\.[a-z0-9-]+", code.value), name
            assert code.value.partition(".")[0] in PAGES, name
        for node in ast.walk(call):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                for key in re.findall(r"`([a-z][a-z0-9_]+)(?:`| = )", node.value):
                    assert key in Settings.model_fields or key in OPTIONS, (name, key)


@pytest.mark.parametrize("page", sorted(set(PAGES.values())))
def test_each_topics_page_exists(page):
    name, _, anchor = page.partition("#")
    titles = re.findall(r"^#+ (.*)", (ROOT / "docs" / name).read_text("utf-8"), re.MULTILINE)
    slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    assert not anchor or anchor in slugs


def test_a_front_end_names_the_settings():
    one = diagnostics.warning("files.test", "Set `air = 'none'`, or give `flat`.")
    assert one.message == "Set air = 'none', or give flat."
    assert one.message_with(lambda key, _: key.upper()) == "Set AIR, or give FLAT."


def test_ranking_puts_problems_first_and_drops_repeats():
    note, warning = diagnostics.note("files.a", "A."), diagnostics.warning("files.b", "B.")
    assert ranked([note, warning, note]) == [warning, note]


def test_a_warning_is_raised_unless_a_front_end_listens():
    warning, received = diagnostics.warning("files.b", "B."), []
    with reported_to(received.append):
        report(warning)
    with pytest.warns(ArcbeamWarning, match="B"), reported_also_to(received.append):
        report(warning)
    assert received == [warning, warning]
