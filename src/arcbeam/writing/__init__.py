"""Write volumes and scans to disk. An output appears only when it is complete."""
