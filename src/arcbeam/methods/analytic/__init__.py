"""The parts that the analytic methods share: weighting, filtering and backprojection."""
