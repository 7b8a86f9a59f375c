"""One module for each way to run a solver. Each has `solve(job, control)`, called in the child."""
