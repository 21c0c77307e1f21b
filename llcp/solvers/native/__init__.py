"""llcp's own interior-point method."""
