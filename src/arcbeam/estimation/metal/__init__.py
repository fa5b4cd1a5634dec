"""Finding metal, and replacing the rays that cross it."""
