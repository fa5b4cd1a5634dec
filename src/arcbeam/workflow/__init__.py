"""From settings to a volume, the same way for Python, the command and the workbench."""
