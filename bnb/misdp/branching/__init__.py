"""What a rule sees of a general MISDP, the built-in rules, and the children of a disjunction."""
