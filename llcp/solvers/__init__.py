"""The solvers, llcp's check of their answers, and the choice among them."""
