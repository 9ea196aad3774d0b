"""The generator, the equations of the process, and its moments."""
