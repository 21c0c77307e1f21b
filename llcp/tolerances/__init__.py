"""Every tolerance in llcp, each with its name and its reason. There is one file for each area."""
