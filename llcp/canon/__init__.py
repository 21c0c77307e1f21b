"""From a model to a convex program: the rewriting, and the paper's maps C and R."""
