"""Oklahoma and the Netherlands: a background that varies in time, against a constant one.

README.md has the method.
"""

from experiments.induced import recovery, regions
from experiments.induced.report import add_recovery, add_region
from experiments.study import Study
from quakejax.notices import warn

FILES = (regions.OKLAHOMA.file,)


def run(study: Study) -> None:
    report = study.report("Induced seismicity", "A background that varies in time, against a constant one.")
    study.folder.summary["regions"] = {}
    for region in _areas(study):
        trial = regions.run_trial(study, region)
        study.folder.summary["regions"][region.name] = trial.summary()
        study.folder.write_table(f"{region.key}.csv", trial.table())
        add_region(report, trial)
    recovered = study.stage("recovery", lambda: recovery.recover(study))
    study.folder.summary["recovery"] = recovery.summarise(recovered)
    add_recovery(report, study.folder.summary["recovery"])
    report.write(study.folder)


def _areas(study: Study) -> list[regions.Area]:
    if study.simulated:
        return [regions.SIMULATED]
    if study.find(regions.NETHERLANDS.file) is None:
        warn(f"The Netherlands are left out, since {regions.NETHERLANDS.file} is not in the data folder.")
        return [regions.OKLAHOMA]
    return [regions.NETHERLANDS, regions.OKLAHOMA]
