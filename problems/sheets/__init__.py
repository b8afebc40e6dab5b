"""Columns of numbers from text files, workbooks and data frames, as people keep them."""
