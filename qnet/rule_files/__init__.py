"""Rule files: decision lists that a person can read and edit, to and from YAML and in words."""
