"""The methods. Each is a Planner, and `solve` turns what it proposes into the checked result."""
