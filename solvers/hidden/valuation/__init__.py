"""Reserves, hedges and expectations where factors are hidden."""
