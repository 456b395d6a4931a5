"""Decodes a topology file and hands it to its reader. The content tells the format, since files
are often misnamed. Readers are imported only when needed, as some bring large parsers.
"""

import codecs
import re
from importlib import import_module
from pathlib import Path
from typing import Final

from routed.errors import UserError
from routed.inputs import limits, text_files
from routed.inputs.quoting import excerpt, quoted
from routed.topology.formats import edge_lists, matrices, unsupported
from routed.topology.raw.graph import RawGraph
from routed.topology.syntax import tables

_HEAD: Final = 1 << 18  # characters that tell the format
_DOT_GAP: Final = r"(?:\s|//.*|#.*|/\*[\s\S]*?\*/)"
_SIGNATURES: Final = (
    (r'\A\s*+(?:\{|\[\s*+(?:[\[\]{"\d]|\Z))', "node_link.read"),
    (
        rf"(?i)\A{_DOT_GAP}*+(?:strict\s++)?(?:di)?graph\b{_DOT_GAP}*+"
        rf'(?:"[^"]*+"|[\w.-]++)?{_DOT_GAP}*+\{{(?!\s*+\'|\}}\n.)',
        "dot.read",
    ),
    (r"\A\s*+\?SNDlib|^[ \t]*+NODES[ \t]*+\(", "sndlib.read_native"),
    (r"^[ \t]*+NODES(?:[ \t]++\d++)?\s++label\b", "repetita.read"),
    (r"^topology *+:(?!\S)", "containerlab.read"),
    (r"^services *+:(?!\S)", "compose.read"),
    (r"^[ \t]*+(?:[\w.-]++\[\w++\] *+=|LAB_[A-Z]++=)", "kathara.read"),
    (r"^[^#\n]*\bgraph\s*+\[", "gml.read"),
)
_ROCKETFUEL: Final = (
    r"^[ \t]*+[^\s,\"]++,\+?[^\s,]++[ \t]++[^\s,]++,\+?[^\s,]++[ \t]++[\d.]++[ \t]*+$"
)
_BY_SUFFIX: Final = {".json": "node_link.read", ".gml": "gml.read"}
_XML_ROOTS: Final = {"graphml": "graphml.read", "network": "sndlib.read_xml"}
_OTHER_XML: Final = {"gexf": "a GEXF file", "mxfile": "a draw.io drawing", "html": "a web page"}
_NOT_FOR_FILES: Final = ("idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape")


def read(path: Path) -> RawGraph:
    return from_bytes(path, text_files.read_bytes(path, limits.TOPOLOGY_BYTES))


def from_bytes(path: Path, data: bytes) -> RawGraph:
    source, notes = str(path), list[str]()
    text = as_text(path, data, notes)
    if reader := _reader(source, text[:_HEAD]) or _BY_SUFFIX.get(path.suffix.lower()):
        module, function = reader.split(".")
        raw: RawGraph = getattr(import_module(f"routed.topology.formats.{module}"), function)(
            source, text
        )
    else:
        table = tables.parse(source, text)
        matrix = matrices.find(table)
        raw = matrices.read(table, matrix) if matrix else edge_lists.read(table)
    raw.notes[:0] = notes
    return raw


def as_text(path: Path, data: bytes, notes: list[str]) -> str:
    unsupported.refuse_known_bytes(str(path), data)
    text = _decode(path, data, notes)
    limits.check(str(path), text.count("\n"), "lines", limits.ITEMS)
    return text


def _reader(source: str, head: str) -> str | None:
    if head.lstrip().startswith("<"):
        return _xml_reader(source, head)
    for pattern, reader in _SIGNATURES:
        if re.search(pattern, head, re.MULTILINE):
            return reader
    unsupported.refuse_known_text(source, head)
    lines = re.findall(r"(?m)^[ \t]*+[^#\s].*", head)[:20]
    if 2 * sum(",+" in line and bool(re.match(_ROCKETFUEL, line)) for line in lines) > len(lines):
        return "rocketfuel.read"
    return None


def _xml_reader(source: str, head: str) -> str:
    root = re.search(r"<(?:[\w.-]++:)?([\w.-]++)", re.sub(r"(?s)<!--.*?(?:-->|\Z)", "", head))
    tag = root[1] if root else "graphml"  # whose reader says what is broken
    if tag in _XML_ROOTS and (tag != "network" or re.search("sndlib|networkStructure", head)):
        return _XML_ROOTS[tag]
    raise unsupported.named(
        source, _OTHER_XML.get(tag.lower(), f"XML with the root <{excerpt(tag)}>")
    )


def _decode(path: Path, data: bytes, notes: list[str]) -> str:
    is_marked = text_files.marked_encoding(data)
    if not is_marked and b"\0" in data:
        raise unsupported.unknown(str(path), "it is not a text file")
    try:
        return text_files.decode(path, data, _declared_encoding(path, data))
    except text_files.WrongEncoding:
        from routed.inputs import code_pages

        if is_marked or not (page := code_pages.guess(data)):
            raise
    text = text_files.decode(path, data, page)
    example = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text[max(0, _first_accent(text) - 12) :])
    notes.append(
        f"the file is not UTF-8, so it was read in the code page {page}"
        + (f"; if {quoted(example[0])} is wrong, save it as UTF-8" if example else "")
    )
    return text


def _first_accent(text: str) -> int:
    return found.start() if (found := re.search(r"[^\0-\x7f]", text)) else len(text)


def _declared_encoding(path: Path, data: bytes) -> str:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data[:200])
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
        if name in _NOT_FOR_FILES:
            raise LookupError(name)
        "".encode(name)
    except LookupError:
        raise UserError(f"{path}, line 1: the declared encoding is not known") from None
    return "utf-8" if name.startswith("utf") else name
