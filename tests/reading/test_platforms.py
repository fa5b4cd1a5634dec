"""Folders, file names and paths as Windows and macOS make them."""

import errno
import io
import os
import re
import sys
import unicodedata

import numpy as np
import pytest
import tifffile
from helpers import counts_of, small_scan

import arcbeam as ab
from arcbeam.cli import main

COUNTS = counts_of(small_scan(24))
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2}


def write(folder, form="img_{}", images=COUNTS):
    folder.mkdir(parents=True, exist_ok=True)
    for view, image in enumerate(images):
        tifffile.imwrite(folder / f"{form.format(view)}.tif", image)


def assert_opens(path, **keys):
    assert np.array_equal(ab.load(path, air="none", **KEYS | keys).projections, COUNTS)


@pytest.mark.parametrize("name", ["$RECYCLE.BIN/S-1-5/$R4K", "__MACOSX/bone", "@eaDir", "#recycle"])
def test_system_folders_are_ignored(tmp_path, name):
    write(tmp_path / name, images=COUNTS // 2)
    with pytest.raises(ab.ArcbeamError, match="holds no projections"):
        ab.load(tmp_path)
    write(tmp_path / "bone")
    assert_opens(tmp_path)


def test_an_unreadable_folder_is_skipped_or_named_in_the_error(tmp_path, monkeypatch):
    def deny_access(function):
        def denying(path, *arguments, **more):
            inside = "private" + os.sep * (function is stat)
            if inside in str(path):
                raise PermissionError(errno.EACCES, "Access is denied", path)
            return function(path, *arguments, **more)

        return denying

    stat = os.stat
    (tmp_path / "private").mkdir()
    for name in ("stat", "scandir", "listdir"):
        monkeypatch.setattr(os, name, deny_access(getattr(os, name)))
    with pytest.raises(ab.ArcbeamError, match="permissions of private"):
        ab.load(tmp_path)
    write(tmp_path)
    assert_opens(tmp_path)


@pytest.mark.parametrize(("stored", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_names_match_in_any_unicode_form(tmp_path, stored, typed):
    write(
        tmp_path / unicodedata.normalize(stored, "Schädel"), unicodedata.normalize(stored, "é_{}")
    )
    source = unicodedata.normalize(typed, "Schädel/é_*.tif")
    assert_opens(tmp_path / source)
    (tmp_path / "scan.toml").write_text(f'version = 1\n[images]\nsource = "{source}"', "utf-8")
    assert_opens(tmp_path)


@pytest.mark.parametrize("path", [r"data\tomo\*.tif", r"data\tomo", "data\\tomo\\", r".\data\tomo"])
def test_the_path_suggested_for_a_backslash_error_works(tmp_path, path):
    write(tmp_path / "data" / "tomo")
    (toml := tmp_path / "scan.toml").write_text(f'version = 1\n[images]\nsource = "{path}"\n')
    with pytest.raises(ab.ArcbeamError, match="backslash") as caught:
        ab.load(tmp_path)
    suggested = re.search(r'"[^"]*"$', str(caught.value))[0]
    toml.write_text(f"version = 1\n[images]\nsource = {suggested}\n")
    assert_opens(tmp_path)


@pytest.mark.parametrize("code_page", ["cp1252", "cp932", "gbk", "ascii"])
def test_output_survives_any_code_page(tmp_path, monkeypatch, code_page):
    write(tmp_path / "Łódź 骨")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), code_page))
    with pytest.raises(SystemExit, match="0"):
        main(["reconstruct", "--help"])
    assert main(["info", str(tmp_path / "Łódź 骨"), "--parallel"]) == 0
    stream.flush()
    assert re.search("20[×x]40 pixels", stream.buffer.getvalue().decode(code_page))
