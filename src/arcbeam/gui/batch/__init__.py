"""The dock widget "CT batch", which reconstructs a series of scans."""
