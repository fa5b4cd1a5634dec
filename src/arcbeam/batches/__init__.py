"""Reconstructing a series of scans into one folder, for Python, the command and the Batch dock.

A `state.Batch` is the list of scans, which is stored in that folder. `running.run_batch` works
through it. All that opens a scan is a function of `jobs`, and runs in a child process.
"""
