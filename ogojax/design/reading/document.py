"""YAML as entries. It is built from the parser's events, so no tag makes an object."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from ogojax.design.reading.entry import Entry, EntryError
from ogojax.design.reading.text import read_text
from ogojax.problem.names import shown

LARGEST_FILE = 2**21  # bytes
DEEPEST = 16
MOST_VALUES = 200_000  # with each alias counted as all that it repeats

NULLS = ("", "~", "null", "Null", "NULL")
_QUOTES = ("“”", "‘’", "„“")
_COMPARISON = re.compile("^[^#]*[<=>≤≥]")
_INDENT = re.compile(" *")
_TOO_DEEP = f"values are nested more than {DEEPEST} deep. No setting needs that: flatten them."
_ADVICE = (
    "Check the indentation and the brackets there and on the line before, put a space after each colon, "
    "and put text that holds a colon or begins with a symbol in single quotes."
)


def read_document(path: Path) -> tuple[Entry, list[str]]:
    """The file's content, and what the user should know of how it was read."""
    text = read_text(path, LARGEST_FILE)
    tabbed, spaced = (re.search(rf"^{indent}[ \t]*[^\s#]", text.content, re.MULTILINE) for indent in (" *\t", " "))
    if tabbed and spaced:
        line = text.content.count("\n", 0, tabbed.start()) + 1
        raise EntryError(f"{path}, line {line}: this line is indented with a tab, and others with spaces. Use spaces.")
    document = parse(text.content.expandtabs(4), Entry(None, str(path), folder=path.parent), numbered=True)
    said = "".join(line.partition("#")[0] for line in text.content.splitlines())
    if text.code_page and not said.isascii():
        return document, [
            f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8."
        ]
    return document, []


def parse(content: str, origin: Entry, *, numbered: bool = False) -> Entry:
    """`origin` gives the place, the key and the folder. Where `numbered`, places gain their line."""
    events = yaml.parse(content, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    reader = _Reader(events, content, origin, numbered)
    try:
        documents = [
            reader.entry(next(reader.events), origin.key, 0)
            for event in reader.events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket or a missing colon is noticed only later.
        early = error.context_mark and "block" not in (error.context or "")
        mark = error.context_mark if early else error.problem_mark
        place = reader.place(mark.line if mark else 0)
        if "nesting" in (error.problem or ""):  # the parser looks ahead, and may meet a limit of its own first
            raise EntryError(f"{place}: {_TOO_DEEP}") from None
        raise EntryError(f"{place}: this is not valid YAML ({error.problem}). {_ADVICE}") from None
    except (yaml.YAMLError, UnicodeError):
        raise origin.error("it holds characters that are not text. Save it as plain UTF-8.") from None
    documents = [document for document in documents if document.value is not None]
    if len(documents) > 1:
        raise documents[1].error("a second document begins here, after `---`. Keep one problem in a file.")
    return documents[0] if documents else origin


@dataclass
class _Reader:
    events: Iterator[yaml.Event]
    content: str
    origin: Entry
    numbered: bool
    values: int = 0
    anchors: dict[str, tuple[Entry, int]] = field(default_factory=dict)

    def place(self, line: int) -> str:
        return f"{self.origin.place}, line {line + 1}" if self.numbered else self.origin.place

    def entry(self, event: yaml.Event, key: str, depth: int) -> Entry:
        here = replace(self.origin, place=self.place(event.start_mark.line if event.start_mark else 0), key=key)
        anchor, before = getattr(event, "anchor", None), self.values
        if isinstance(event, yaml.AliasEvent):
            if anchor not in self.anchors:
                raise here.error(
                    f"*{anchor} repeats nothing that was completed before it. Put it in quotes if it is text."
                )
            self.count(self.anchors[anchor][1], here)
            return replace(here, value=self.anchors[anchor][0].value)
        self.count(1, here)
        if depth > DEEPEST:
            raise here.error(_TOO_DEEP)
        if (tag := getattr(event, "tag", None)) and tag.rpartition(":")[2] not in ("str", "int", "float", "seq", "map"):
            raise here.error(f"the tag {shown(tag)} is not supported. Write plain numbers, text, lists and mappings.")
        if isinstance(event, yaml.ScalarEvent):
            self.refuse_broken_list(event, here)
            entry = replace(here, value=None if event.value in NULLS and not event.style else _trimmed(event.value))
        elif isinstance(event, yaml.SequenceStartEvent):
            entry = replace(here, value=[self.entry(item, key, depth + 1) for item in self.until_end()])
        else:
            entry = replace(here, value=self.mapping(depth + 1))
        if anchor:
            self.anchors[anchor] = entry, self.values - before
        return entry

    def refuse_broken_list(self, event: Any, here: Entry) -> None:
        """YAML takes a misplaced dash for text, which a comparison would then take for a minus sign."""
        start, end = event.start_mark, event.end_mark
        lines = self.content[start.index : end.index].splitlines()
        compared = [line.strip() for line in lines[event.style in ("|", ">") :] if _COMPARISON.search(line)]
        if any(line.startswith("-") for line in compared[1:]):
            raise here.error(
                "the next comparison would be read as a part of this one. Begin each with a dash and a space, "
                "and indent all the dashes alike."
            )
        opens_line = _INDENT.fullmatch(self.content, start.index - start.column, start.index)
        if compared and compared[0].startswith("-") and (opens_line or event.style in ("|", ">")):
            raise here.error(
                f"the dash in {shown(compared[0])} would be read as a minus sign. Write a plain list, with a dash and "
                "a space before each comparison, as in `- a <= 1` or `- -a <= 1`."
            )

    def mapping(self, depth: int) -> dict[str, Entry]:
        pairs: dict[str, Entry] = {}
        for event in self.until_end():
            key = self.entry(event, "a key", depth)
            if (name := key.text()) in pairs:
                raise key.error(f"{shown(name)} is given twice. Keep one.")
            pairs[name] = replace(self.entry(next(self.events), name, depth), place=key.place)
        merged = pairs.pop("<<").items() if "<<" in pairs else []
        return {name: entry for each in reversed(merged) for name, entry in each.mapping().items()} | pairs

    def until_end(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def count(self, values: int, here: Entry) -> None:
        self.values += values
        if self.values > MOST_VALUES:
            raise here.error(
                f"there are more than {MOST_VALUES:,} values, with each alias counted as all that it repeats. "
                "Use fewer, or name many inputs at once, as in x0..x783."
            )


def _trimmed(text: str) -> str | None:
    """Without outer spaces, or the curly quotes that word processors put for straight ones."""
    text = text.strip()
    return (text[1:-1] if text[:1] + text[-1:] in _QUOTES and text.count(text[0]) == 1 else text) or None
