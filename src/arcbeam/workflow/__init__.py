"""The pipeline that Python, the command and the workbench share.

1. Open: `dataset` holds the files and the settings.
2. Estimate: `estimate` does all work that takes a pass over the projections.
3. Reconstruct: `reconstruction` plans the lazy volume, and exports it.
"""
