"""Doubts about whole histories: lost digits, and LDLD that was read as live captures."""

import numpy as np

from bayescr.data import cells
from bayescr.errors import listing, quoted
from bayescr.findings.record import Finding, Remedy, Wording
from bayescr.io.arguments.options import Options
from bayescr.io.building.build import LiveHistories
from bayescr.io.building.histories import ZerosRestored
from bayescr.io.checks.results import Findings
from bayescr.io.layout.headers.pairs import LdldPattern


def check_restored_zeros(decision: ZerosRestored, options: Options) -> Findings:
    """Question whole numbers beside histories with one dot: as a number, 11.00 is 11."""
    ch = decision.ch
    short = decision.short
    n = decision.n
    dots = ch[ch.str.fullmatch(r"[01]+\.[01]+")].str.find(".")
    lost = ch[short & (ch.str.len() <= dots.max())]
    if len(lost) and not decision.vouched:
        at = int(dots.max())
        whole = {text: f"{text.zfill(at)}.".ljust(n, "0") for text in lost.unique()[:40]}
        yield Finding(
            f"history {quoted(lost.iloc[0])} was given leading zeros, but as a number it may have "
            "lost a dot and the zeros after it. If so, say what it was, as in ",
            Remedy(codes={ch.name: whole}),
            "; if not, pass ",
            Remedy(accept=["lost-dot"]),
            ".",
            code="lost-dot",
            place=cells.place_in(lost)(0),
        )


def check_live_histories(decision: LiveHistories, options: Options) -> Findings:
    """Question live histories with the pattern of LDLD, or twice the stated occasions."""
    frame = decision.frame
    length = len(frame["ch"].iloc[0])
    vouched = options.kind == "histories" and options.given.get("n_occasions") == length
    halved = 2 * (decision.stated_occasions or 0) == length
    if length % 2 or vouched or (length < 6 and not halved):
        return
    found = LdldPattern.of(frame["ch"][(frame["freq"] != 0).to_numpy()])
    if found is None or not (found.alike or halved):
        return
    live_instead: list[Wording] = [
        "If they are live recaptures, pass ",
        Remedy(kind="histories", n_occasions=length),
        ".",
    ]
    if found.only_recoveries and found.fits.all() and found.plenty and length >= 6:
        if options.kind is None:
            yield Finding(
                "these look like LDLD histories of dead recoveries, as no animal is first caught "
                "on an even occasion or seen after one. Pass ",
                Remedy(kind="recoveries"),
                ". ",
                live_instead,
                " For known fates, pass ",
                Remedy(kind="live-dead"),
                ".",
                code="wrong-kind",
            )
        if options.kind is None or not halved:
            return
    exceptions = ""
    correct = ""
    if not found.fits.all():
        places = map(cells.place_in(found.rows), np.flatnonzero(~found.fits).tolist())
        exceptions = f", but for {listing(places, 3)}"
        correct = "correct that and "
    kinds: list[Wording] = [Remedy(kind="live-dead")]
    if found.only_recoveries:
        kinds = [Remedy(kind="recoveries"), ", or for known fates ", Remedy(kind="live-dead")]
    yield Finding(
        f"The histories were read as live captures on {length} occasions, but look like LDLD, "
        f"with a live and a dead digit for each of {length // 2}{exceptions}. If so, "
        f"{correct}pass ",
        kinds,
        ". ",
        live_instead,
        code="may-be-live-dead",
    )
