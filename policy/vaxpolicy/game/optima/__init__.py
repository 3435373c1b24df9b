"""What is best for everyone, and what keeps infection out."""
