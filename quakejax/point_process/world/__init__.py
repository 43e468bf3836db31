"""The form of etas-plus, and the prior that the world's catalogs give it."""
