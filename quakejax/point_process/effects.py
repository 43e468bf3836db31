"""Which mark each effect of a model belongs to."""

from quakejax.kernels.trigger import MarkEffect
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import list_parameters


def mark_effects(model: PointProcess) -> dict[str, tuple[str, str]]:
    """The parameter that is changed and the mark that changes it, for each such row of `Fit.table`."""
    effects = {}
    for entry in list_parameters(model):
        if entry.path[-3:-2] == ("modifiers",):
            modifier = model.triggers[int(entry.path[1])].modifiers[int(entry.path[3])]
            for index, mark in enumerate(modifier.marks if isinstance(modifier, MarkEffect) else ()):
                effects[f"{entry.name}[{index}]"] = modifier.target.rpartition(".")[2], mark
    return effects
