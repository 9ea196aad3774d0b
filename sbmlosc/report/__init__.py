"""The HTML report of an analysis, with its figures and tables."""
