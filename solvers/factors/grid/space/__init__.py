"""Where the nodes lie, and how functions are differenced, averaged and interpolated on them."""
