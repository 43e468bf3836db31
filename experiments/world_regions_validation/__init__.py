"""The study world_regions on the years 2005 to 2013, where a variant can be judged with the test unseen."""

from experiments import world_regions
from experiments.study import Study
from experiments.world_regions import sets

FILES = world_regions.FILES
OPTIONAL_FILES = world_regions.OPTIONAL_FILES


def run(study: Study) -> None:
    world_regions.compare(study, sets.VALIDATION, "etas-plus in the world's regions: the validation years")
