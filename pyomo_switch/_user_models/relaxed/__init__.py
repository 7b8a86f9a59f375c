"""The method `relaxed` on a user's model: the penalty method from many starts.

A penalty pushes each integer to its nearer end. Under a big M that end is nearly always 0,
whatever it costs, so later starts must be pushed the other way.

`model` is what the penalty method runs on. `starts` and `flips` are the ways to start it, `search`
chooses among them, and `roundings` turns their ends into checked solutions.
"""
