"""Reading what users write: files, numbers, names, and the text of objectives and constraints."""
