"""What a piece of text is: a name, a unit, a time, or a number. No table is known here."""
