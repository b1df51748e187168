"""What a site pays its network operator, and what else draws through its connection."""
