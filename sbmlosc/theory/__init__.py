"""The generator, linear noise, moments and the master equation."""
