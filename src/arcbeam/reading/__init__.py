"""Finding and opening a scan: from a path to its stored images and the settings in its files.

`files` reads single files, `folders` decides which images in a folder are the projections, and
`formats` has a reader for each file format. The modules here choose among those readers.
"""
