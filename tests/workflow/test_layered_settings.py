"""Each setting knows its origin, and no key that the user stated is lost."""

import tomllib

import pytest

from arcbeam.settings.keys import Settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.workflow.save_settings import save_settings

CONE = {"source_to_axis": 150, "source_to_detector": 300, "pitch": 1}
VECTORS = [[0] * 12]


def layers(from_file=(), **stated):
    return LayeredSettings(Settings().updated(**dict(from_file))).with_stated(stated)


def test_each_key_knows_its_origin():
    settings = layers(CONE, pitch=2, rings=5).with_estimate("center", {"center": (3, 4)})
    keys = ("source_to_axis", "pitch", "rings", "center", "mask")
    assert [settings.origin(key) for key in keys] == ["file", "user", "user", "estimate", "default"]
    assert settings.with_stated({"center": (3, 4)}).origin("center") == "user"
    cleared = settings.with_stated({"pitch": None})
    assert (cleared.origin("pitch"), cleared.effective.pitch) == ("file", 1)


def test_an_estimate_that_agrees_with_the_user_leaves_the_key_theirs():
    settings = layers(tilt_deg=0.5).with_estimate("center", {"tilt_deg": 0.5, "center": (3, 4)})
    assert settings.origin("tilt_deg") == "user"
    assert settings.without_estimated(["tilt_deg", "center"]).chosen.given() == {"tilt_deg": 0.5}


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (CONE, {"parallel": True}),
        ({"parallel": True}, {"source_to_axis": 100}),
        (CONE | {"center": (1, 2), "step_deg": 2}, {"vectors": VECTORS}),
        ({"step_deg": 2}, {"angles_deg": (0, 1)}),
        ({"paganin": 600}, {"paganin_length": 3}),
        ({"metal_threshold": 0.1}, {"metal_labels": "abc"}),
        ({"feed_per_turn": 10}, {"source_z": (0, 1)}),
    ],
)
def test_a_replaced_key_is_reported_and_comes_back(first, later):
    before = layers(**first)
    replaced = before.with_stated(later)
    lost = first.keys() - replaced.effective.given().keys()
    assert lost and {note.settings[0] for note in replaced.describe_unused()} == lost
    again = replaced.with_stated(dict.fromkeys(later))
    assert again.effective == before.effective and not again.describe_unused()


def test_no_key_is_lost_without_a_note_when_another_is_set():
    values = CONE | {"propagation_distance": 20, "energy_kev": 20, "center": (1, 2), "mask": True}
    values |= {"start_deg": 5, "step_deg": 2, "paganin": 600, "method": "fdk", "curved": True}
    later = values | {"parallel": True, "vectors": VECTORS, "angles_deg": (0, 1), "method": "sart"}
    for key, value in later.items():
        after = layers(**values).with_stated({key: value})
        reported = {note.settings[0] for note in after.describe_unused()}
        assert values.keys() - after.effective.given().keys() == reported, key


def test_a_key_that_is_repeated_beside_new_vectors_still_applies():
    settings = layers(center=(1, 2)).with_stated({"vectors": VECTORS, "center": (1, 2)})
    assert settings.effective.center == (1, 2) and not settings.unused


def test_the_users_distances_override_only_the_files_propagation_distance():
    from_file = {"parallel": True, "propagation_distance": 20}
    assert layers(from_file, **CONE).effective.propagation_distance is None
    stated = layers(propagation_distance=20).with_stated(CONE)
    assert stated.effective.propagation_distance == 20


def test_another_method_keeps_the_options_that_it_has():
    arc = layers(method="arc", options={"window": "hann", "derivative": "sharp"})
    fdk = arc.with_stated({"method": "fdk"})
    assert fdk.effective.options == {"window": "hann"}
    assert [note.settings for note in fdk.describe_unused()] == [["derivative"]]
    sart = fdk.with_stated({"method": "sart"})
    assert sart.effective.options is None
    assert sart.with_stated({"method": "arc"}).effective == arc.effective


def test_options_settle_an_estimated_method():
    settings = layers().with_estimate("auto", {"method": "sart"})
    assert settings.with_stated({"options": {"tv": 1}}).origin("method") == "user"


def test_stating_the_angles_ends_an_estimated_step():
    settings = layers().with_estimate("center", {"step_deg": 2, "center": (1, 2)})
    listed = settings.with_stated({"angles_deg": (0, 1)}).effective
    assert (listed.step_deg, listed.angles_deg, listed.center) == (None, (0, 1), (1, 2))


def test_saving_keeps_a_replaced_key_as_a_comment(scan_folder):
    for _ in range(2):
        save_settings(Dataset.open(scan_folder, parallel=True))
    text = (scan_folder / "scan.toml").read_text()
    assert text.count("# Not in use: source_to_axis = 150") == 1
    assert tomllib.loads(text)["version"] == 1
    assert Dataset.open(scan_folder).trimmed.geometry.is_parallel
