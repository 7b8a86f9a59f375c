"""The edges: the command line, files, plots, reports and sweeps."""
