"""The solver behind `sart` and `arc-completed`."""
