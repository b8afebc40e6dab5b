"""What branching rules see and decide, and the rules that suit every kind of problem."""
