"""The model as the paper writes it, in NumPy with dense matrices and none of the library's code."""

import itertools

import numpy as np

MOVES = {
    "north": (0, 1, 0),
    "south": (0, -1, 0),
    "east": (0, 0, 1),
    "west": (0, 0, -1),
    "below": (1, 0, 0),
    "above": (-1, 0, 0),
}


def neighbour_matrix(shape, direction):
    cells = list(itertools.product(*map(range, (1, *shape)[-3:])))
    return np.array([[tuple(np.add(a, MOVES[direction])) == b for b in cells] for a in cells], float)


class Plain:
    def __init__(self, model, observations):
        self.model, self.seen, self.size = model, observations, model.lattice.size
        self.neighbours = {name: neighbour_matrix(model.lattice.shape, name) for name in MOVES}

    def transition(self, parameters):
        inflows = {name: float(parameters.scalars.get(f"from_{name}", 0)) for name in MOVES}
        own = parameters.persistence
        if self.model.bounded:
            own = (1 - sum(map(abs, inflows.values()))) * np.tanh(own)
        return np.diag(own) + sum(inflows[name] * self.neighbours[name] for name in MOVES)

    def field_precision(self, scalars, field):
        pairs = ("north", "south"), ("east", "west"), ("above", "below")
        spill = sum(
            scalars.get(f"{field}_{a}_{b}", 0) * (self.neighbours[a] + self.neighbours[b]) for a, b in pairs
        )
        return (np.eye(self.size) - spill) / scalars[f"{field}_sd"] ** 2

    def next_mean(self, parameters, transition, state, t):
        r, q, u = self.seen.schedule.length[t], self.seen.keeps[t], state["short_term"]
        mean = {
            "short_term": u + r * (u @ transition.T - u),
            "strain": q * (state["strain"] + r * state["growth"]),
            "growth": parameters.base_growth + q * (state["growth"] - parameters.base_growth),
        }
        if self.model.period is not None:
            c, d = np.cos(2 * np.pi * r / self.model.period), np.sin(2 * np.pi * r / self.model.period)
            mean["cycle"] = c * state["cycle"] + d * state["partner"]
            mean["partner"] = -d * state["cycle"] + c * state["partner"]
        return mean

    def offset(self, scalars, t):
        per_log_rate = 1 / np.log(10) if self.model.link.name == "gaussian" else scalars["shock_sd"]
        era = scalars.get(f"era_offset_{self.seen.schedule.era[t]}", 0)
        return era + per_log_rate * np.log(self.seen.schedule.length[t])

    def log_joint(self, state, *, priors=True):
        """Of a Gibbs state, leaving out the scalars' priors if asked."""
        parameters, scalars, total = state.parameters, state.parameters.scalars, 0.0
        transition = self.transition(parameters)
        for name, track in state.states.items():
            mean, sd = self.model.initial.get(name, (parameters.base_growth, scalars["growth_sd"]))
            total += normal(track[0], mean, sd)
        for t, r in enumerate(self.seen.schedule.length):
            before, after = ({name: track[i] for name, track in state.states.items()} for i in (t, t + 1))
            for name, mean in self.next_mean(parameters, transition, before, t).items():
                total += normal(after[name], mean, scalars[f"{name}_sd"] * np.sqrt(r))
            eta = parameters.mean + after["short_term"] + after["strain"] + after.get("cycle", 0)
            magnitudes = state.magnitudes[t] - self.offset(scalars, t)
            if state.potential is None:
                total += normal(magnitudes, eta, np.hypot(scalars["shock_sd"], scalars["potential_sd"]))
            else:
                total += normal(magnitudes, state.potential[t], scalars["shock_sd"])
                total += normal(state.potential[t], eta, scalars["potential_sd"])
        total += normal(parameters.base_growth, scalars["growth_level"], scalars["base_growth_sd"])
        for field, spread in zip(("mean", "persistence"), self.model.spreads, strict=True):
            centre = scalars[f"{field}_level"] + self.model.centres[field] + state.departures[field]
            deviation, precision = getattr(parameters, field) - centre, self.field_precision(scalars, field)
            total += 0.5 * (np.linalg.slogdet(precision)[1] - deviation @ precision @ deviation)
            total += normal(state.departures[field], 0, spread) if spread else 0
        if priors:
            total += sum(float(prior.log_prob(scalars[name])) for name, prior in self.model.priors.items())
        return total


def normal(value, mean, sd):
    return np.sum(-0.5 * ((value - mean) / sd) ** 2 - np.log(sd))
