"""From a grid to columns under our names. `reading.read_table` is the way in."""
