"""Whether the validity theorem holds for a problem, grid and weight. See docs/theory.md."""
