"""How arcbeam marks its layers: the keys of their metadata, their axes and their units."""

from napari.layers import Layer

#: A scan's layer holds its files and settings under this key.
DATASET = "arcbeam dataset"
#: This key marks a layer as a result, which cannot be chosen as a scan.
RESULT = "arcbeam result"
#: A reconstruction's layer holds its `LazyImage`, and so its settings, under this key.
LAZY_IMAGE = "arcbeam lazy image"
#: An opened volume's layer holds the settings that it was saved with under this key.
RECORD = "arcbeam record"

#: The axes of the viewer. A layer with fewer has the last ones.
AXES = ("projection", "z", "y", "x")


def is_in_pixels(layer: Layer) -> bool:
    return str(layer.units[-1]) == "pixel"
