"""The master equation: its states, stationary and transient laws, and first passage."""
