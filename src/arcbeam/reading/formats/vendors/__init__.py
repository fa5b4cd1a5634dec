"""The readers for the files of commercial CT scanners, with one module for each manufacturer."""
