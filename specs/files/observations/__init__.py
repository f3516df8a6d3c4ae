"""Files of what has been seen: prices, levels of factors, and transitions."""
