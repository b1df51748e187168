"""Making the day-ahead bid and handing it over."""
