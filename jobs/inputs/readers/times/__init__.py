"""From the text of a column to instants. `instants.read_times` is the way in."""
