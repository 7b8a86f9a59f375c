"""Problems from files as people save them, and models to files for other solvers."""
