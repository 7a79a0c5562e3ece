"""The names that the covariates of nests may have."""

import pandas as pd

from bayescr.data.nests import DAYS
from bayescr.errors import DataError
from bayescr.findings.record import Remedy
from bayescr.io.values.spreadsheet import header_key


def with_usual_ages(frame: pd.DataFrame) -> pd.DataFrame:
    """Spell the columns of age as the model expects them."""
    usual = {header_key(name): name for name in ("AgeFound", "AgeDay1") if name not in frame}
    return frame.rename(columns=lambda name: usual.pop(header_key(name), name))


def check_covariates(names: list[str], dated: bool) -> None:
    """Refuse covariates with a reserved name, or an age that dates leave undefined."""
    for name in names:
        if name in (*DAYS, "Fate", "Freq"):
            raise DataError(
                f"Column {name!r} cannot be a covariate under that name. Pass ",
                Remedy(rename={name: f"{name}_in_file"}),
                ", or list the other columns in covariates.",
                code="column-name",
            )
    for name in names:
        if dated and header_key(name) == "ageday1":
            raise DataError(
                f"{name} is the age on a day 1 that the dates do not show. Give AgeFound, the age "
                "at the first visit, and pass ",
                Remedy(covariates=[n for n in names if n != name]),
                ".",
                code="column-name",
            )
