"""From a file to a network. The only place that imports libsbml."""
