"""The window names every setting by a label, also in the engine's messages."""

import ast
import pickle
import re

import pytest
from helpers import ROOT

from arcbeam.diagnostics import suggestion, warning
from arcbeam.errors import ArcbeamError
from arcbeam.gui.logic.angular_range import RangeReadings
from arcbeam.gui.logic.messages import from_exception, split_first_sentence
from arcbeam.gui.logic.problem_list import best_first
from arcbeam.methods.registry import METHODS, OPTIONS
from arcbeam.settings.keys import Settings
from arcbeam.workflow.labels import LABELS, VALUE_LABELS, variant_in_words, with_labels

KEYS = [*Settings.model_fields, *OPTIONS]
#: These keys are not ordinary words, or not the words that a user of CT would say.
_JARGON = "|".join([*(key for key in KEYS if "_" in key), "tv", "unwrap", "paganin", "nonnegative"])
_ANY = "|".join(KEYS)
#: A key that is used as a name: it is jargon, is assigned to, is asked for, or starts a sentence.
KEY_AS_NAME = re.compile(
    rf"(?<![\w\"'./-])({_JARGON})(?![\w\"'/-])|\b({_ANY}) = |^({_ANY}) (must|cannot) "
    rf"|\b([Ss]et|[Gg]ive|[Ll]eave out) ({_ANY})([.,]| to | in | as )"
)


def sentences_in(path):
    """Yield each text of several words in a source file, except the docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        if node not in skipped and isinstance(node, ast.JoinedStr | ast.Constant):
            skipped.update(parts)
            text = "".join(
                str(one.value) if isinstance(one, ast.Constant) else "7" for one in parts
            )
            if text.count(" ") > 3:
                yield text


def test_every_key_and_method_has_a_label():
    assert set(KEYS) == set(LABELS) and set(METHODS) == set(VALUE_LABELS["method"])


@pytest.mark.fit
def test_no_message_in_the_source_shows_a_key_in_the_window():
    source = ROOT / "src" / "arcbeam"
    paths = [path for path in source.rglob("*.py") if path.parent.name not in ("cli", "kernels")]
    shown = [with_labels(text) for path in paths for text in sentences_in(path)]
    assert len(shown) > 500
    assert [text for text in shown if KEY_AS_NAME.search(text)] == []


def test_a_bad_value_of_any_key_is_named_by_label_in_the_window_and_by_key_elsewhere():
    for key in Settings.model_fields:
        with pytest.raises(ArcbeamError) as raised:
            Settings().updated(**{key: [[["x"]]]})
        error = pickle.loads(pickle.dumps(raised.value))
        assert str(error).startswith(f"{key} cannot be") and "`" not in str(error)
        assert with_labels(from_exception(error).text).startswith(f"“{LABELS[key]}” cannot be")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Set `parallel = true`.", "Turn on “Parallel beam”."),
        ("Or set `center = [3, 17.5]`.", "Or set “Center of rotation” to column 17.5."),
        ("Use 'fdk', or give tilt_deg.", "Use FDK, or give “Detector tilt”."),
        ('Set one of `array = "a"`, `array = "b"`.', 'Set “Array in the file” to one of "a", "b".'),
        ('Try array = "raw_type".', "Try “Array in the file” = raw_type."),
        ("Read /raw_type/a, C:\\raw_type and angles_file.txt.", None),
    ],
)
def test_settings_are_reworded_and_paths_are_not(text, expected):
    assert with_labels(text) == (expected or text)


def test_first_sentences_and_variants():
    assert split_first_sentence("It is 0.5 in a.tif. “B” too.") == (
        "It is 0.5 in a.tif.",
        "“B” too.",
    )
    assert variant_in_words("fdk window=hann − arc") == "fdk, Hann filter − arc"


def test_the_angular_range_is_the_round_one_of_its_two_readings():
    angular_range = RangeReadings().range_of
    assert angular_range(1, 360) == angular_range(1, 361) == 360
    assert angular_range(-0.5, 481) == -240
    assert angular_range(0.7, 101) == pytest.approx(70)
    assert angular_range(0.7, 103) == pytest.approx(72.1)


def test_the_suggestion_that_helps_most_comes_first():
    codes = ("volume.mostly-air", "noise.other", "noise.high", "motion.suspected")
    found = [suggestion(code, "Try it.", fix={"mask": True}) for code in codes]
    ordered = best_first([*found, warning("files.odd", "Check it.")])
    assert [one.code for one in ordered] == ["files.odd", *codes[:1:-1], *codes[:2]]
