"""The immutable sympy network: species, channels, rules, events and size."""
