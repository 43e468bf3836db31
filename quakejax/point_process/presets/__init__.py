"""Ready-made point processes. Each is only a choice of components and start values."""
