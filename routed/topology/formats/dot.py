"""Graphviz DOT, by the grammar at graphviz.org/doc/info/lang.html.

pydot takes milliseconds for each edge and exponential time for nested subgraphs, so Lark parses it.
"""

import re
from collections import ChainMap
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, product
from typing import Any, Final

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import quoted
from routed.topology.raw import costs
from routed.topology.raw.graph import NODE_KEYS, RawGraph
from routed.topology.syntax.tables import is_number

_STRING: Final = r'"(?:[^"\\]++|\\[\s\S])*+"'
_HTML: Final = r"<(?:[^<>]++|<[^<>]*+>)*+>"
_COMMENT: Final = r"\/\/[^\n]*|\/\*[\s\S]*?\*\/|#[^\n]*"
_GRAMMAR: Final = rf"""
start: graph+
graph: [STRICT] (GRAPH | DIGRAPH) [id] body
body: "{{" (_statement ";"?)* "}}"
_statement: chain | defaults | setting
defaults: (GRAPH | NODE | EDGE) attributes
chain: _end (ARROW _end)* [attributes]
_end: nodes | subgraph
nodes: node ("," node)*
node: id (":" id)*
subgraph: ("subgraph"i id?)? body
attributes: ("[" (setting ("," | ";")?)* "]")+
setting: id "=" id
id: NAME | NUMERAL | HTML | STRING ("+" STRING)*

STRICT: "strict"i
GRAPH: "graph"i
DIGRAPH: "digraph"i
NODE: "node"i
EDGE: "edge"i
ARROW: "--" | "->"
NAME: /(?:[A-Za-z_]|[^\x00-\x7f])(?:[A-Za-z_0-9]|[^\x00-\x7f])*/
NUMERAL: /-?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?(?![\w.])/
STRING: /{_STRING}/
HTML: /{_HTML}/
%ignore /[ \t\n\f]+|{_COMMENT}/
"""
_STYLE: Final = re.compile(
    r"(pen|set|label)?(font|arrow)?(width|size)|minlen|label(angle|distance)|.*colou?r|.*port"
)


@dataclass
class _Scope:
    """A graph or subgraph, with its defaults for nodes and edges."""

    node: ChainMap[str, str]
    edge: ChainMap[str, str]
    members: dict[str, None] = field(default_factory=dict)
    subgraphs: dict[str, "_Scope"] = field(default_factory=dict)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic")


def read(source: str, text: str) -> RawGraph:
    _check_limits(source, text)
    try:
        graphs: list[Any] = _parser().parse(text).children
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            cause = "it ends before its closing }"
        else:
            rest = text[error.pos_in_stream or 0 :][:20].partition("\n")[0]
            cause = f"did not expect {quoted(rest)}; a name with punctuation needs double quotes"
        raise UserError(f"{source}, line {error.line}: cannot read it as DOT: {cause}") from None
    strict, kind, _, body = graphs[0].children
    reader = _Reader(source, bool(strict), kind.type == "DIGRAPH")
    if len(graphs) > 1:
        reader.raw.notes.append(f"read only the first of the {len(graphs)} graphs")
    reader.add_body(body, _Scope(ChainMap(), ChainMap()))
    return reader.finish()


def _check_limits(source: str, text: str) -> None:
    if len(text) > limits.DOT_BYTES:
        raise limits.too_large(source, limits.DOT_BYTES, "DOT")
    words_for: dict[str, str] = {}

    def as_word(match: re.Match[str]) -> str:
        is_name = match[0][0] in '"<'
        return words_for.setdefault(match[0], f" _{len(words_for)} ") if is_name else " "

    unclosed = r'["<][\s\S]*|/\*[\s\S]*'
    bare = re.sub(f"{_STRING}|{_HTML}|{_COMMENT}|{unclosed}", as_word, text)
    limits.check_brackets(source, bare)
    limits.check_network(source, links=bare.count("--") + bare.count("->"))
    words = set(re.findall(r"\w+", re.sub(r"\[[^][]*+\]|:\s*+\w+", " ", bare)))
    if len(words) > limits.ROUTERS + 100:  # keywords and settings are among them
        raise UserError(f"{source} has over {limits.ROUTERS:,} routers, the limit")


def _text(identifier: Any) -> str:
    tokens: list[Token] = identifier.children
    if tokens[0].type != "STRING":
        return str(tokens[0])
    joined = "".join(token[1:-1] for token in tokens)
    return re.sub(r"\\[\s\S]", lambda m: {'"': '"', "\n": ""}.get(m[0][1], m[0]), joined)


def _settings(attributes: Any) -> dict[str, str]:
    pairs = (setting.children for setting in attributes.children) if attributes else ()
    return {_text(key): _text(value) for key, value in pairs}


class _Reader:
    def __init__(self, source: str, is_strict: bool, is_directed: bool) -> None:
        self.raw = RawGraph(source, "DOT")
        self._is_strict, self._is_directed = is_strict, is_directed
        self._strict_edges: dict[tuple[str, ...], dict[str, str]] = {}
        self._work = 0

    def add_body(self, body: Tree[Token], scope: _Scope) -> None:
        statement: Any
        for statement in body.children:
            if statement.data == "defaults":
                kind, attributes = statement.children
                defaults = {"NODE": scope.node, "EDGE": scope.edge}.get(kind.type, ChainMap())
                defaults.update(_settings(attributes))
            elif statement.data == "chain":
                *parts, attributes = statement.children
                self._add_statement(parts, _settings(attributes), scope)

    def _count(self, work: int) -> None:
        """A few words can stand for very many nodes or edges."""
        self._work += work
        if self._work > limits.ITEMS:
            raise UserError(f"{self.raw.source} has over {limits.ITEMS:,} values, the limit")

    def _end(self, part: Any, scope: _Scope) -> dict[str, None]:
        if part.data == "subgraph":
            *name, body = part.children
            inner = _Scope(scope.node.new_child(), scope.edge.new_child())
            if name:  # it may be opened again
                inner = scope.subgraphs.setdefault(_text(name[0]), inner)
            self.add_body(body, inner)
            return inner.members
        nodes = dict.fromkeys(_text(node.children[0]) for node in part.children)
        for node in nodes:
            if node not in self.raw.nodes:
                keys = NODE_KEYS if scope.node else ()
                self.raw.add_node(node, {key: scope.node.get(key) for key in keys})
        return nodes

    def _add_statement(self, parts: list[Any], given: dict[str, str], scope: _Scope) -> None:
        """Nodes or subgraphs, with an arrow between each two."""
        ends, arrows = [self._end(part, scope) for part in parts[::2]], parts[1::2]
        for (tails, heads), arrow in zip(pairwise(ends), arrows, strict=True):
            limits.check_network(self.raw.source, links=len(tails) * len(heads))
            self._count(len(tails) * len(heads) * (1 + len(given)) + sum(map(len, scope.edge.maps)))
            self._add_edges(product(tails, heads), arrow, dict(scope.edge), given)
        if not arrows and parts[0].data == "nodes":
            self._count(len(ends[0]) * len(given))
            for node in ends[0]:
                self.raw.add_node(node, given)
        for end in ends:
            self._count(len(end))
            scope.members.update(end)

    def _add_edges(
        self,
        pairs: Iterable[tuple[str, ...]],
        arrow: Token,
        defaults: dict[str, str],
        given: dict[str, str],
    ) -> None:
        if (arrow == "->") != self._is_directed:
            raise UserError(
                f"{self.raw.source}, line {arrow.line}: cannot read it as DOT: "
                "a graph joins nodes with --, and a digraph with ->"
            )
        attributes = {k: v for k, v in (defaults | given).items() if not _STYLE.fullmatch(k)}
        is_arc = self._is_directed and attributes.get("dir") not in ("both", "none")
        for pair in pairs:
            key = pair if self._is_directed else tuple(sorted(pair))
            if key in self._strict_edges:
                self._strict_edges[key].update(given)
                continue
            self.raw.add_edge(pair, own := dict(attributes), arrow.line, is_arc)
            if self._is_strict:
                self._strict_edges[key] = own

    def finish(self) -> RawGraph:
        raw = self.raw
        for attributes in raw.nodes.values():
            if "pos" in attributes:
                attributes["pos"] = attributes["pos"].rstrip("!").split(",")[:2]
        self._choose_names()
        labels = [edge.attributes["label"] for edge in raw.edges if edge.attributes.get("label")]
        keys = {key.casefold() for edge in raw.edges for key in edge.attributes}
        if (
            labels
            and all(is_number(label.strip()) for label in labels)
            and keys.isdisjoint(costs.KEYS)
        ):
            raw.cost_keys = ("label",)
            raw.notes.append("took the edges' labels for costs, since all are numbers")
        if not self._is_directed:
            raw.pair_up_if_listed_both_ways()
        return raw

    def _choose_names(self) -> None:
        """A label is text for the drawing, and makes a name only if it is plain and unique."""
        nodes = self.raw.nodes
        for attributes in nodes.values():
            if attributes.get("label") == r"\N":
                del attributes["label"]
        labels = [attributes.get("label", str(node)) for node, attributes in nodes.items()]
        if labels == list(nodes):
            return
        if len(set(labels)) == len(labels) and not any(re.search(r"[\\<|\n]", x) for x in labels):
            self.raw.notes.append("named the routers by their labels")
            return
        self.raw.notes.append("named the routers by their ids, since some labels are not names")
        for attributes in nodes.values():
            attributes.pop("label", None)
