"""Each sequence updates the model: what a mainshock's zone has shown of its latent productivity."""
