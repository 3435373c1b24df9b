"""How much vaccine to buy."""
