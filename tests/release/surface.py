"""The public interface, as plain values that can be stored and compared."""

import argparse
import dataclasses
import inspect
from pathlib import Path
from unittest import mock

import yaml

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.settings.keys import Settings, section_of

MEMBERS = {
    "Detector": ["u", "w"],
    "Geometry": [
        *("with_helix", "shape", "magnification", "heights", "fan_angles", "__getitem__"),
        *("parallel", "from_vectors", "from_matrices", "to_vectors", "is_parallel"),
    ],
    "Grid": ["z", "y", "x", "origin", "radius", "slab", "__getitem__"],
    "Scan": ["geometry", "projections", "compute", "__getitem__", "__len__"],
    "corrections.Alignment": ["in_words"],
    "corrections.Motion": ["in_words"],
    "simulation.Phantom": ["project", "render", "scaled"],
}


def public_objects():
    """Return every public function, class and documented member, by its name."""
    found = {name: getattr(ab, name) for name in ab.__all__}
    for package in ("corrections", "simulation"):
        module = found.pop(package)
        found |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    for owner, names in MEMBERS.items():
        found |= {f"{owner}.{name}": getattr(found[owner], name) for name in names}
    return found


def _default(parameter):
    if parameter.default is parameter.empty:
        return "required"
    return "a function" if callable(parameter.default) else repr(parameter.default)


def _describe(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__[1:]]}
    if not callable(thing):
        return {}
    parameters = inspect.signature(thing).parameters.values()
    described = {"arguments": [f"{p.name} {p.kind.name} {_default(p)}" for p in parameters]}
    if dataclasses.is_dataclass(thing):
        described["fields"] = [field.name for field in dataclasses.fields(thing)]
    if hasattr(thing, "_fields"):
        described["tuple"] = list(thing._fields)
    return described


def python_names():
    return {name: _describe(thing) for name, thing in public_objects().items()}


class _Built(Exception):
    pass


def _parser():
    """Return the command's parser, which is caught just before it parses."""

    def stop(parser, *_):
        raise _Built(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
        try:
            main([])
        except _Built as built:
            return built.args[0]


def commands():
    """Return each command's positional arguments in order, and its options by their flags."""
    [subparsers] = _parser()._subparsers._group_actions
    found = {}
    for name, parser in subparsers.choices.items():
        found[name] = {}
        for index, action in enumerate(parser._get_positional_actions()):
            found[name][f"argument {index}"] = _option(action)
        for action in parser._get_optional_actions():
            found[name] |= dict.fromkeys(action.option_strings, _option(action))
    return found


def _option(action):
    return {
        "takes": f"nargs={action.nargs} default={action.default} required={action.required}",
        "choices": list(action.choices or ()),
    }


def keys():
    """Return the section of each key of scan.toml."""
    return {name: section_of(name) for name in Settings.model_fields}


def contributions():
    """Return one line for each contribution in napari's manifest."""
    manifest = yaml.safe_load(Path(ab.__file__).with_name("napari.yaml").read_text("utf-8"))
    given = manifest["contributions"]
    return sorted(
        [f"plugin {manifest['name']}"]
        + [f"command {one['id']}" for one in given["commands"]]
        + [f"widget {one['command']} {one['display_name']}" for one in given["widgets"]]
        + [
            f"writer {one['command']} {extension}"
            for one in given["writers"]
            for extension in one["filename_extensions"]
        ]
        + [f"sample {one['key']} {one['display_name']}" for one in given["sample_data"]]
        + [
            f"reader {one['command']} {pattern} folders={one['accepts_directories']}"
            for one in given["readers"]
            for pattern in one["filename_patterns"]
        ]
    )
