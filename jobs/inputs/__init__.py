"""Everything that comes in: files, the inbox and ENTSO-E."""
