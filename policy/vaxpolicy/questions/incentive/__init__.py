"""What subsidy buys what coverage."""
