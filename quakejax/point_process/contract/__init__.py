"""The check that a component keeps its contract.

check       the entry point, and its verdict
bench       the model, the parents and the parameters with which a component is tried
agreement   whether its methods describe one law
recovery    whether a fit to a simulation finds its parameters
"""
