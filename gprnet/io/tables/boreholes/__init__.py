"""Reading borehole tables: plain depths, drillers' logs and AGS4 files."""
