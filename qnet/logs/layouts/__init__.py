"""A table becomes visits, whatever its layout: which column is which, and what each says."""
