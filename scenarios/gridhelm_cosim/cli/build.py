"""gridhelm build"""

from pathlib import Path

from . import options


def build(
    study: options.StudyName = "field",
    out: options.Out = Path("fmus"),
    method: options.Method = None,
    seed: options.Seed = None,
    settings: options.Set = None,
) -> None:
    """Write the FMUs, sized from a study."""
    from ..export import build as export

    for path in export.build(options.study_from(study, settings, method=method, seed=seed), out):
        print(path)
