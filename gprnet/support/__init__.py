"""General helpers with no radar logic: files, text, threads, units and clusters."""
