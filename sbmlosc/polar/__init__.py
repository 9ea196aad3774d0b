"""Júlvez's drift of the squared distance, and the polar and cylindrical ODEs."""
