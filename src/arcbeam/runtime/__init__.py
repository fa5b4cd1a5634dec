"""The memory limit, and stopping long work."""
