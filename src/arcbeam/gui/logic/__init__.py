"""What the workbench computes. Nothing here imports napari or Qt."""
