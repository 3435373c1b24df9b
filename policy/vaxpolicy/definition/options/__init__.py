"""Each verb's options, declared once. Flags, help(), study tables and the reference page follow from them."""
