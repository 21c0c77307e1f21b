"""Turning expressions and results into plain text, LaTeX and HTML."""
