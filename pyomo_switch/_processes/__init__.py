"""Child processes of our own: one pool for the parent, and one way for a child to serve."""
