"""Policies moving between states, and what is paid to them."""
