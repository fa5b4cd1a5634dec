"""arcbeam's state in one napari viewer: the active scan, its layers and its background work."""
