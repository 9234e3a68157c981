"""Share evidence between lines that cross or run side by side."""
