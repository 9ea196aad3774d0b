"""The simulation methods, one file each."""
