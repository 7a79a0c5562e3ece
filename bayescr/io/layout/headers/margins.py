"""Rows that describe the occasions and are no animal: their times, and the effort."""

import numpy as np
import pandas as pd

from bayescr.data import cells
from bayescr.io.arguments.options import Options
from bayescr.io.layout.headers.series import USUAL_STEMS, header_series, holds_marks, is_time
from bayescr.io.layout.states import legend_of

_EFFORT = (
    r"(?:(?:n|no\.?|number of|trap|net|field)[-_ ]*)?(?:survey(?:ed|s)?|sampl(?:ed|ing)|searched|"
    r"visited|effort|nights|hours|traps|nets|observers)(?:[-_ ]*effort)?\W*(?:\(.*\))?|"
    r"(?:search|trapping|capture)[-_ ]*effort"
)
# Such rows stand at the head or the foot of a table.
_EDGE = 10


def rows_about_occasions(whole: pd.DataFrame, used: list[str], options: Options) -> dict[int, str]:
    """Find a second header of times or of numbering, and rows of effort."""
    found = {}
    explained = legend_of(options).explained
    if len(used) > 1:
        for row in range(min(len(whole) - 1, 2)):
            texts = [cells.value_text(value) for value in whole[used].iloc[row]]
            stems = [stem for stem, group in header_series(texts).items() if group == texts]
            numbering = set(stems) & set(USUAL_STEMS) - {""}
            unlabelled = [
                cells.value_text(value) == "" for value in whole.drop(columns=used).iloc[row]
            ]
            if unlabelled and all(unlabelled) and texts[2:] and len(whole) > row + 1:
                below = whole[used].iloc[row + 1 :]
                counted = texts == [str(i) for i in range(1, len(used) + 1)]
                numbering = {""} if counted and holds_marks(below[used[-1]]) else numbering
            if set(texts) & set(explained) or not (numbering or all(map(is_time, texts))):
                break
            found[row] = "times"
    for name in [name for name in whole.columns[:3] if name not in used][:2]:
        if whole[name].dtype != "str" or len(whole) < 2:
            continue
        edges = sorted({*range(len(whole))[:_EDGE], *range(len(whole))[-_EDGE:]})
        labels = whole[name].iloc[edges]
        named = labels.str.fullmatch(_EFFORT, case=False).to_numpy()
        # Among a covariate's levels, which repeat, such a word describes an animal.
        filled = labels[labels != ""]
        if named.any() and not named.all() and filled.nunique() > 0.75 * len(filled):
            found |= dict.fromkeys(np.array(edges)[named].tolist(), "effort")
    return found
