"""What every folder needs: errors, notes, argument checks, progress, files and figures."""
