"""Read the parts of a formula that formulaic does not know: random terms, smooths and ``mi()``."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from bayescr.errors import ModelError
from bayescr.syntax import NAME, STRING

_TOKEN = re.compile(rf"{STRING}|`[^`]*`|[()|,]")
_GROUPS = re.compile(rf"\s*(?:{NAME})(?:\s*[:/]\s*(?:{NAME}))*\s*")
_WALK = re.compile(r"rw\s*\(\s*time\s*\)")
_AUTOREGRESSION = re.compile(r"ar\s*\(\s*time\s*(?:,\s*(?:(?:order|m)\s*=\s*)?([1-9]\d*)\s*)?\)")
_KNOTS = re.compile(r"(?:k\s*=\s*)?(\d+)")
_BY = re.compile(rf"by\s*=\s*((?:{NAME})(?:\s*\(.*\))?)")
_GIVEN = rf",\s*given\s*=\s*(?P<given>(?:{NAME})(?:\s*\+\s*(?:{NAME}))*)\s*"
# Quoted text matches too, so that an "mi(" inside it is passed over.
_MISSING = re.compile(
    rf"{STRING}|`[^`]*`|(?<![\w.])(?P<call>mi\s*\()(?:\s*(?P<name>{NAME})\s*(?:{_GIVEN})?\))?"
)
# A smooth needs numbers, so a factor of time stands for its numeric counterpart.
_NUMERIC = {"time": "Time", "age": "Age", "cohort": "Cohort"}


@dataclass(frozen=True)
class RandomSpec:
    """A random term as written: its kind ("iid", "rw" or "ar"), grouping variables and order."""

    kind: str
    variables: tuple[str, ...]
    order: int = 0
    # Whether each animal's effect is integrated out of its likelihood, and so has no value.
    integrated: bool = False
    # What stands before the bar, unless that is 1.
    slopes: str = ""
    # Whether its columns are correlated, and the word that ties them to those of other terms.
    correlated: bool = True
    key: str = ""
    # For a smooth, which has no groups: its covariate, any number of knots, and any factor
    # with a curve for each level.
    smooth: str = ""
    knots: int | None = None
    by: str = ""


def split(piece: str, mark: str) -> list[str]:
    """Split what stands in a piece's outer brackets at each `mark` that is in no others."""
    cuts = [piece.index("(")]
    depth = 0
    for match in _TOKEN.finditer(piece, cuts[0]):
        if match[0] == "(":
            depth += 1
        elif match[0] == ")":
            depth -= 1
        elif match[0] == mark and depth == 1:
            cuts.append(match.start())
    ends = [*cuts[1:], -1]
    return [piece[cut + 1 : end].strip() for cut, end in zip(cuts, ends, strict=True)]


def smooth_spec(piece: str, place: str) -> RandomSpec | None:
    """Read a piece such as ``s(x, k=10, by=g)``. Return None if it is no smooth."""
    if not re.match(r"s\s*\(", piece):
        return None
    covariate, *options = split(piece, ",")
    factors = [match[1] for option in options if (match := _BY.fullmatch(option))]
    knots = [int(match[1]) for option in options if (match := _KNOTS.fullmatch(option))]
    is_each_once = max(len(factors), len(knots)) <= 1 and len(factors) + len(knots) == len(options)
    if not (covariate and is_each_once and all(4 <= k <= 100 for k in knots)):
        raise ModelError(
            f"{piece} is not a smooth that bayescr has. Write s(x), or s(x, k=10) with a "
            "k from 4 to 100. For a curve for each level of a factor, add by=g.",
            code="bad-formula",
            place=place,
        )
    return RandomSpec(
        "iid",
        (),
        correlated=not factors,
        smooth=_NUMERIC.get(covariate, covariate),
        knots=knots[0] if knots else None,
        by=factors[0] if factors else "",
    )


def random_specs(piece: str, place: str, single: Collection[str]) -> list[RandomSpec]:
    """Read the random terms in a piece of a formula: none if it is fixed, and two for ``(1|a/b)``.

    Terms in one of the `single` variables, which have a level for each animal, are integrated out.
    """
    if smooth := smooth_spec(piece, place):
        return [smooth]
    if _WALK.fullmatch(piece):
        return [RandomSpec("rw", ("time",))]
    if match := _AUTOREGRESSION.fullmatch(piece):
        return [RandomSpec("ar", ("time",), order=int(match[1] or 1))]
    if not re.match(r"\(|(ar|rw)\s*\(", piece):
        return []
    left, *middle, groups = split(piece, "|") if piece[0] == "(" else ["", ""]
    key = "".join(middle)
    if not (left and _GROUPS.fullmatch(groups) and len(middle) < 2 and re.fullmatch(r"\w*", key)):
        raise ModelError(
            f"{piece} is not a random term that bayescr has. Write (1|group), "
            "(1 + x|group), (1|a/b), (1|k|group), rw(time), or ar(time, m) with an order m of 1 "
            "or more.",
            code="bad-formula",
            place=place,
        )
    return [
        RandomSpec(
            "iid",
            names,
            integrated=len(names) == 1 and names[0] in single,
            slopes="" if left == "1" else left,
            correlated=middle != [""],
            # Each depth of nesting has correlations of its own.
            key=key + "/" * depth if key else "",
        )
        for depth, names in enumerate(_nested(groups))
    ]


def _nested(groups: str) -> list[tuple[str, ...]]:
    """Return the variables at each depth of nesting: ``a/b`` gives (a,) and (a, b)."""
    depths = []
    names: list[str] = []
    for token in [*re.findall(rf"{NAME}|/", groups), "/"]:
        if token == "/":
            depths.append(tuple(dict.fromkeys(names)))
        else:
            names.append(token.strip("`"))
    return depths


def without_mi(
    body: str,
    place: str,
    found: Callable[[str], object],
    given: Callable[[str], object] = lambda _: None,
) -> str:
    """Write each ``mi(x, given=a + b)`` as ``x``. Call `found` with x, and `given` with a and b."""

    def plain(match: re.Match[str]) -> str:
        if not match["call"]:
            return match[0]
        if not match["name"]:
            raise ModelError(
                "mi() takes the name of one column, and perhaps given=a + b. Put any "
                "function outside it, as in scale(mi(weight)).",
                code="bad-formula",
                place=place,
            )
        found(match["name"].strip("`"))
        for name in re.findall(NAME, match["given"] or ""):
            given(name.strip("`"))
        return match["name"]

    return _MISSING.sub(plain, body)


def with_given(body: str, names: Collection[str]) -> str:
    """Write each ``mi(x)`` so that it is also given these variables."""
    written = [name if name.isidentifier() else f"`{name}`" for name in names]

    def widened(match: re.Match[str]) -> str:
        if not match["name"]:
            return match[0]
        predictors = dict.fromkeys([*re.findall(NAME, match["given"] or ""), *written])
        predictors.pop(match["name"], None)
        if not predictors:
            return match[0]
        return f"mi({match['name']}, given={' + '.join(predictors)})"

    return _MISSING.sub(widened, body)
