import io
import warnings
from pathlib import Path

import openpyxl

import bayescr as cr

FILES = Path(__file__).parent / "files"


class Said(str):
    """The messages of one reading as text, with the `findings` that they were made from."""

    def __new__(cls, text, findings):
        said = super().__new__(cls, text)
        said.findings = findings
        return said


def attempt(source, **options):
    """Return the data, or None if they are refused, and all that was said."""
    if isinstance(source, str):
        source = io.StringIO(source) if "\n" in source else FILES / source
    elif isinstance(source, bytes):
        source = io.BytesIO(source)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            data = cr.read(source, **options)
        except cr.DataError as error:
            return None, Said(str(error), error.findings)
    said = [str(warning.message) for warning in caught]
    assert {warning.category for warning in caught} <= {cr.DataWarning}
    assert said == list(data.attrs.get("warnings", ()) if hasattr(data, "attrs") else data.warnings)
    return data, Said(" ".join(said), [warning.message.finding for warning in caught])


def clean(source, **options):
    """Read what must raise no doubt."""
    data, said = attempt(source, **options)
    assert said == ""
    return data


def remedies(said):
    """List the remedies of all the findings, in order. Each is a dict of arguments."""
    return [remedy for finding in said.findings for remedy in finding.remedies]


def taken(said, names):
    """Follow, for each name, the first remedy that has it. Each + after a name skips one.

    A dict in place of the names is a user's own answer, to a question that leaves a gap for it.
    """
    if isinstance(names, dict):
        assert all(f"{name}=" in said for name in names), said
        return names
    arguments = {}
    for name in names.split():
        offered = [remedy for remedy in remedies(said) if name.rstrip("+") in remedy]
        arguments |= offered[name.count("+")]
    return arguments


def gist(data):
    """Write data in a line: each history with any frequency, and any uneven intervals."""
    if isinstance(data, cr.Nests):
        nests = data.frame[["FirstFound", "LastPresent", "LastChecked", "Fate", "Freq"]].to_numpy()
        text = " ".join(f"{i}-{j}-{k}:{fate}" + f"*{n}" * int(n > 1) for i, j, k, fate, n in nests)
    elif isinstance(data, cr.CaptureHistories | cr.LiveDeadHistories):
        rows = data.frame[["ch", "freq"]].itertuples(index=False)
        text = " ".join(ch if freq == 1 else f"{ch}*{freq}" for ch, freq in rows)
    else:
        text = f"{type(data).__name__} {data.counts.tolist()} {data.released.tolist()}"
    steps = " ".join(f"{length:g}" for length in data.time_intervals)
    return text if (data.time_intervals == 1).all() else f"{text} / {steps}"


def sheet(rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for column, form in (formats or {}).items():
        for cell in book.active[column][1:]:
            cell.number_format = form
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
