"""How much vaccine is needed, who gets it and when to order it."""
