"""Numbers only: designs, evidence and solvers. Nothing here knows of labels, files or geometry."""
