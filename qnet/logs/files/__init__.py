"""A file or a data frame becomes a table of text. Libraries do the reading."""
