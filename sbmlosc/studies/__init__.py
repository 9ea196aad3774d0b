"""Whole studies: an analysis, a scan, extinction, measured series and surveys."""
