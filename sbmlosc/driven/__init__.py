"""A clock under a drive that the user chooses: its phase response, and its entrainment."""
