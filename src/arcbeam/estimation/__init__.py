"""What the data say about the settings. Unlike `survey`, it reconstructs, projects and compares."""
