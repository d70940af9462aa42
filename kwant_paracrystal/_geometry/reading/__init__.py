"""Tables from a user's file: bytes to lines, lines to a table, columns to points."""
