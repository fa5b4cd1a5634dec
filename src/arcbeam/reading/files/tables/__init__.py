"""Text tables with numbers for each projection: angles, geometry vectors, matrices and motion."""
