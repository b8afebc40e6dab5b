"""What is to be solved, and its file formats. No solver is imported here."""
