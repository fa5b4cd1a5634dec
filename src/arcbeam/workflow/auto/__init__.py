"""Settings chosen from the data, each with its reason."""
