"""From a log to a spec: a file becomes a table, that becomes visits, and those a spec."""
