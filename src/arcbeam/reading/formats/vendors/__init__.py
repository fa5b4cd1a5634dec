"""The files that scanners of one make write."""
