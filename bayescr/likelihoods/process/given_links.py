"""Give each probability the link that the user chose: one for all of them, or one for each.

"hazard" asks for a predictor that is a log hazard. A chance of lasting, such as survival, is then
exp(-exp(eta)). The chance of an event, such as capture or death, is 1 - exp(-exp(eta)), which is
the cloglog link.
"""

from collections.abc import Collection, Mapping

from bayescr.design.links import CLOGLOG, HAZARD, LOG, GivenLinks, Link, link_named, of_leaving
from bayescr.errors import ModelError, unknown
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.protocol.parameters import Role


def usual_link(given: GivenLinks) -> str:
    """Return the name of the link of every probability that is not given one of its own."""
    return "logit" if isinstance(given, Mapping) else given


def with_given_links(
    process: CheckedProcess, given: GivenLinks, earlier: Collection[str] | None = None
) -> CheckedProcess:
    """Set the links of a process's parameters.

    A part may add parameters later. Call this again then, with the names of the `earlier` ones.
    """
    named = given if isinstance(given, Mapping) else {}
    for name, role in process.roles.items():
        if earlier is not None and name in earlier:
            continue
        if role.link is LOG or role.link.top > 1:
            _check_not_named(name, role, named)
            continue
        process = process.changed(name, stays=process.effects(name) == {"staying"})
        own = role.link.name if earlier is None else usual_link(given)
        link = _suiting(name, process.roles[name], _checked(name, named.get(name, own)))
        if link.code != role.link.code:
            process = process.changed(name, link=of_leaving(link) if role.link.complement else link)
    strange = [name for name in named if name not in process.roles]
    if strange and earlier is not None:
        message = unknown("parameter", strange[0], process.roles)
        raise ModelError(message, code="unknown-name", place="link")
    return process


def _checked(name: str, link: str) -> Link:
    try:
        return link_named(link)
    except ModelError as error:
        raise error.placed_in(f"link[{name!r}]") from None


def _check_not_named(name: str, role: Role, named: Mapping[str, str]) -> None:
    """Refuse another link for a rate, or for the shares of a row."""
    if name not in named or (named[name] == role.link.name and role.link.top > 1):
        return
    cause = f"is a rate, and always has the {role.link.name} link"
    if role.link is LOG:
        cause = "shares a whole with other cells, and always has a multinomial logit link"
    raise ModelError(f"{name} {cause}. Leave it out.", code="parameter-misused", place="link")


def _suiting(name: str, role: Role, link: Link) -> Link:
    """Return the link under which "hazard" makes this parameter's predictor a log hazard."""
    if link is not HAZARD or role.is_lasting:
        return link
    if role.in_function_of_interval:
        raise ModelError(
            f"{name} stands in a function, so it is not known whose hazard is meant. Give it "
            "'loglog' if it is a chance of lasting, and 'cloglog' if it is that of an event.",
            code="parameter-misused",
            place="link",
        )
    return CLOGLOG
