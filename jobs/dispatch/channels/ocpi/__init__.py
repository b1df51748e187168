"""The OCPI 2.2.1 link to the chargers' back end, in the role of a smart charging provider."""
