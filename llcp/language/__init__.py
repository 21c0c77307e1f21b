"""What users write: expressions, constraints, and the rules that they must obey."""
