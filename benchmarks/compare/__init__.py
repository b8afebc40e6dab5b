"""Rules and levers side by side."""
