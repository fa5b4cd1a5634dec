"""arcbeam's state in one napari viewer: its scan, its layers and its workers."""
