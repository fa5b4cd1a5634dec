"""Denoising after an analytic method, tuned or trained on the scan's own noise."""
