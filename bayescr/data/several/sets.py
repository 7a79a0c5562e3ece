"""Several sets of data under their names."""

from collections.abc import Iterator, Mapping

from bayescr._display import Block, blocks_of
from bayescr.data.base import Data, with_findings
from bayescr.data.findings import Messages, doubts_among, notes_among
from bayescr.findings.record import placed_in


class DataSets(Data, Mapping[str, Data]):
    """The data of a `Joint` or an `Integrated` model: a mapping from each part's name to its own.

    Its times are those of the first part, and its findings those of all.
    """

    def __init__(
        self, sets: Mapping[str, Data], *, notes: Messages = (), warnings: Messages = ()
    ) -> None:
        self._sets = dict(sets)
        first = next(iter(self._sets.values()))
        self.times = first.times
        self.time_intervals = first.time_intervals
        if not (notes or warnings):
            found = [placed_in(x, name) for name, data in sets.items() for x in data.findings]
            notes = notes_among(found)
            warnings = doubts_among(found)
        self._finish(notes, warnings)

    def __getitem__(self, name: str) -> Data:
        return self._sets[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sets)

    def __len__(self) -> int:
        return len(self._sets)

    def _arguments(self) -> dict[str, object]:
        return {"sets": self._sets}

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [f"{len(self)} sets of data: {', '.join(self)}"]
        blocks += self._finding_lines()
        for name, data in self.items():
            heading, *rest = blocks_of(with_findings(data, []))
            blocks += [f"{name}: {heading}", *rest]
        return blocks
