"""Small tools that know nothing of radar: files, text, threads, units, clusters."""
