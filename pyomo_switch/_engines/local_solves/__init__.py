"""Local optimisation and Taylor expansion around a trajectory. Nothing here is a proof."""
