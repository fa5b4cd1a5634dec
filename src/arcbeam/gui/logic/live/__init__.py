"""Pictures of lazy volumes: what to compute for the screen, and in which order."""
