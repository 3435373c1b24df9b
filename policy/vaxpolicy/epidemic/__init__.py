"""What the disease does: reproduction numbers, steady states and time courses."""
