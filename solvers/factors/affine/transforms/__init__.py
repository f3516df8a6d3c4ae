"""Expected discount factors of affine rates."""
