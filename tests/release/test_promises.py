"""The interface and the files of every release still work. `make.py` stored them."""

import json
import shutil
import tomllib
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from helpers import BODY, export_codes, rms
from release import subjects, surface

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.methods.registry import METHODS
from arcbeam.reading.files import cache
from arcbeam.reading.volumes import read_volume
from arcbeam.settings.keys import Settings, section_of

HERE = Path(__file__).parent
RELEASES = ("9046154", "956436d", "6d294fd")
VALUES = {release: dict(np.load(HERE / release / "methods.npz")) for release in RELEASES}
each_release = pytest.mark.parametrize("release", RELEASES)


def released(release, part):
    """Return one part of a release's stored interface, by name."""
    lines = map(json.loads, (HERE / release / "interface.jsonl").read_text().splitlines())
    return {name: value for kind, name, value in lines if kind == part}


def of_each_release(names_in):
    """Parametrize a test over every release, and each of the names in `names_in(release)`."""
    pairs = [(release, name) for release in RELEASES for name in names_in(release)]
    return pytest.mark.parametrize(("release", "name"), pairs)


def tomls(release):
    return sorted(file.name for file in (HERE / release / "settings").glob("*.toml"))


@of_each_release(lambda release: released(release, "python"))
def test_a_name_keeps_its_arguments_their_order_and_their_defaults(release, name):
    then, now = released(release, "python")[name], surface.python_names()[name]
    for listed in ("bases", "fields"):
        assert set(then.get(listed, ())) <= set(now.get(listed, ()))
    assert now.get("tuple") == then.get("tuple")  # programs unpack these
    old, new = then.get("arguments", []), now.get("arguments", [])
    positional = [argument for argument in old if "POSITIONAL" in argument]
    assert new[: len(positional)] == positional
    assert set(old) <= set(new)
    assert not [a for a in set(new) - set(old) if a.endswith("required") and "VAR_" not in a]


@of_each_release(lambda release: released(release, "commands"))
def test_a_command_keeps_its_options_and_their_defaults(release, name):
    then, now = released(release, "commands")[name], surface.commands()[name]
    for flag, option in then.items():
        assert now[flag]["takes"] == option["takes"], flag
        assert set(option["choices"]) <= set(now[flag]["choices"]), flag
    assert not [f for f in now.keys() - then.keys() if "required=True" in now[f]["takes"]]


@each_release
def test_napari_contributions_stay(release):
    assert set(released(release, "napari")) <= set(surface.contributions())


def test_methods_keep_their_options_and_defaults():
    filtered = {"window": "ramp", "cutoff": 1.0}
    centered = filtered | {"derivative": "centered"}
    defaults = {
        "arc": centered,
        "noo": centered | {"taper_deg": 10.0},
        "fdk": filtered,
        "bpf": filtered | {"window": "hann"},
        "katsevich": filtered | {"derivative": "sharp"},
        "arc-completed": centered,
        "sart": {"iterations": 10, "nonnegative": True, "tv": 0.0},
    }
    for name, options in defaults.items():
        assert options.items() <= METHODS[name].settings({}).items()
    for name, options in released("6d294fd", "options").items():
        assert options.items() <= METHODS[name].settings({}).items()


def test_motion_keeps_its_members():
    path = np.array([[0.0, 0.0], [1.0, 2.0]])
    motion = ab.corrections.Motion(path, 0.2, 0.1, "It may be wrong.")
    assert motion.path is path
    assert (motion.before, motion.after, motion.doubt) == (0.2, 0.1, "It may be wrong.")
    assert motion.in_words().endswith("It may be wrong.")
    assert ab.corrections.Motion(path, 0.2, 0.1).doubt == ""


def test_every_key_stays_in_its_section():
    keys = {}
    for name in tomls("9046154"):
        document = tomllib.loads((HERE / "9046154" / "settings" / name).read_text())
        del document["version"]
        keys |= {key: section for section, table in document.items() for key in table}
    assert len(keys) == 37
    assert keys == {key: section_of(key) for key in Settings.model_fields if key in keys}
    for release in RELEASES[1:]:
        assert released(release, "keys").items() <= surface.keys().items()


@pytest.mark.fit
@of_each_release(tomls)
def test_a_scan_toml_gives_the_volume_that_it_gave(tmp_path, release, name):
    folder = HERE / release / "settings"
    assert main(["reconstruct", str(folder / name), str(tmp_path / "v.tif")]) == 0
    then = read_volume(folder / name.replace(".toml", "-volume.tif"))
    now = read_volume(tmp_path / "v.tif")
    assert now.values == pytest.approx(then.values, abs=1e-4 * float(np.ptp(then.values)))
    assert now[1:] == then[1:]


def test_the_stored_tomls_use_every_key_that_the_third_release_added():
    folder = HERE / "6d294fd" / "settings"
    used = set()
    for name in tomls("6d294fd"):
        document = tomllib.loads((folder / name).read_text())
        del document["version"]
        used.update(*document.values())
    added = released("6d294fd", "keys").keys() - released("956436d", "keys").keys()
    assert added - used == set()


@pytest.mark.fit
def test_a_denoisers_weights_are_saved_again_as_they_were(tmp_path):
    old = HERE / "6d294fd" / "settings" / "weights.json"
    scan = subjects.scan_of(np.arange(0, 360, 15))
    volume = ab.reconstruct(scan, "fdk", ab.Grid((2, 16, 16), 4), denoise_weights=old)
    # The new file replaces the old one, which must still be recognized as arcbeam's own.
    shutil.copy(old, tmp_path / "weights.json")
    ab.save_denoiser(volume, tmp_path / "weights.json", overwrite=True)
    then = json.loads(old.read_text())
    assert then["version"] == 1
    ab.save_denoiser(volume, tmp_path / "new.json")
    for name in ("weights.json", "new.json"):
        assert then.items() <= json.loads((tmp_path / name).read_text()).items()


@each_release
def test_a_saved_scan_opens(release):
    scan, expected = ab.load(HERE / release / "saved-scan"), subjects.saved_scan()
    assert scan.geometry == expected.geometry
    assert np.asarray(scan.projections) == pytest.approx(expected.projections, abs=1e-6)


def values_and_settings(path):
    if path.suffix == ".zarr":
        group = zarr.open_group(path, mode="r")
        return group["0"][:], dict(group.attrs["arcbeam"])
    if path.suffix == ".gz":
        image = nibabel.load(path)
        return image.get_fdata().T, json.loads(image.header.extensions[0].get_content())
    if path.suffix == ".dcm":
        record = pydicom.dcmread(path / "slice_00000.dcm")[0x00711001].value
    else:
        with tifffile.TiffFile(path / "slice_00000.tif" if path.is_dir() else path) as tiff:
            record = tiff.imagej_metadata["Info"]
    return read_volume(path).values, json.loads(record)


@pytest.mark.fit
@of_each_release(lambda _: subjects.VOLUMES)
def test_a_volume_opens_and_is_written_as_it_was(tmp_path, release, name):
    old = HERE / release / name
    values, settings = values_and_settings(old)
    assert values == pytest.approx(VALUES[release]["fdk, full"], abs=1e-6)
    # The new output replaces the old one, which must still be recognized as arcbeam's own.
    (shutil.copytree if old.is_dir() else shutil.copy)(old, tmp_path / name)
    volume = subjects.method_volume("fdk, full")
    ab.save(volume, tmp_path / name, settings={"air": "none"}, overwrite=True)
    again, recorded = values_and_settings(tmp_path / name)
    assert again == pytest.approx(values, abs=1e-6)
    for key in settings.keys() - {"arcbeam", "scaling"}:
        assert recorded[key] == settings[key], key
    assert recorded["arcbeam"] == ab.__version__ != settings["arcbeam"]


@each_release
def test_an_unfinished_zarr_export_continues_only_with_its_own_settings(tmp_path, release):
    shutil.copytree(HERE / release / "unfinished.zarr.partial", tmp_path / "v.zarr.partial")
    volume = subjects.resumable_volume()
    for other in (subjects.resumable_volume(window="hann"), volume * 1.05):
        with pytest.raises(ab.ArcbeamError, match="other settings or data"):
            ab.save(other, tmp_path / "v.zarr")
    with export_codes() as codes:
        ab.save(volume, tmp_path / "v.zarr")
    assert codes == ["export.resumed"] or (release, codes) == ("9046154", ["export.restarted"])
    assert zarr.open_array(tmp_path / "v.zarr" / "0")[:] == pytest.approx(
        volume.compute(), abs=1e-7
    )


@pytest.mark.fit
@each_release
def test_the_command_continues_an_unfinished_masked_export(tmp_path, release, capsys):
    shutil.copytree(HERE / release / "unfinished-masked.zarr.partial", tmp_path / "v.zarr.partial")
    command = subjects.masked_export_command(HERE / release, tmp_path / "v.zarr")
    for other in ("--no-mask", "--window=hann", "--air=45000", "--beam-hardening=1"):
        assert main([*command, other]) == 1, other
        assert "other settings or data" in capsys.readouterr().err
    assert main(command) == 0
    assert main(subjects.masked_export_command(HERE / release, tmp_path / "new.zarr")) == 0
    continued = zarr.open_array(tmp_path / "v.zarr" / "0")[:]
    assert continued == pytest.approx(zarr.open_array(tmp_path / "new.zarr" / "0")[:], abs=1e-6)
    # The first two releases did not clear the cones, so their slabs must not have been kept.
    old = zarr.open_array(HERE / release / "unfinished-masked.zarr.partial" / "0")[:4]
    assert np.allclose(old, continued[:4], atol=1e-6) == (release == "6d294fd")


def test_an_earlier_cache_of_decoded_images_is_still_counted_and_cleared(tmp_path, monkeypatch):
    monkeypatch.setenv("ARCBEAM_CACHE", str(tmp_path))
    (tmp_path / "decoded-v1").mkdir()
    (tmp_path / "decoded-v1" / f"{'a' * 20}-{'b' * 20}.raw").write_bytes(bytes(100))
    assert (cache.size(), cache.clear(), cache.size()) == (100, 100, 0)


@pytest.mark.fit
def test_sart_is_no_farther_from_the_truth_than_it_was():
    # Since the first release, it starts from a coarse solution, and stops before it fits the
    # discretization error.
    truth = subjects.PHANTOM.render(subjects.GRID, 3).compute()
    then, now = VALUES["9046154"]["sart, full"], subjects.method_volume("sart, full").compute()
    assert rms(now - truth) <= rms(then - truth)
    assert rms(now - then) < 0.02 * BODY


@pytest.mark.fit
def test_fast_is_no_farther_from_the_exact_sum_than_it_was():
    # Since the second release, it resamples along z once for several groups of views. That
    # changes the finest grain.
    method, geometry, grid, _ = subjects.GEOMETRY_CASES["fdk, fast"]
    exact = ab.reconstruct(subjects.PHANTOM.project(geometry).compute(), method, grid).compute()
    then, now = VALUES["956436d"]["fdk, fast"], subjects.volume_of("fdk, fast").compute()
    assert rms(now - exact) <= rms(then - exact)
    assert rms(now - then) < 0.002 * BODY and now.mean() == pytest.approx(then.mean(), rel=1e-4)


#: The two tests above cover these cases, whose values changed on purpose.
IMPROVED = (("9046154", "sart, full"), ("956436d", "fdk, fast"))


@pytest.mark.fit
@of_each_release(lambda r: [case for case in VALUES[r] if (r, case) not in IMPROVED])
def test_a_method_gives_the_values_that_it_gave(release, name):
    # 0.05% of the phantom's value leaves room for another processor's rounding, and no more.
    assert subjects.volume_of(name).compute() == pytest.approx(VALUES[release][name], abs=1e-5)
