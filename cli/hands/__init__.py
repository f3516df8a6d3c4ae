"""Who does the heavy work: this machine's cores, or a cluster."""
