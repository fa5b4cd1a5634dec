"""What every method is: a plan, with perhaps a solve before its slabs."""
