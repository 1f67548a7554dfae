"""What every layer needs: errors, messages, settings, and safe output files."""
