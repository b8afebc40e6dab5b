"""Columns of numbers from CSV files, as spreadsheets save them."""
