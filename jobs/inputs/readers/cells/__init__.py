"""From the text of a column to ids and numbers."""
