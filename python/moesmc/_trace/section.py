"""Writing a graph as the lines of one section of a model file."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from .._errors import Origin, TraceError
from .node import Form, Node

# How tightly each operator binds its two operands.
_BINDING = {"||": 1, "&&": 2, "+": 4, "-": 4, "*": 5, "/": 5, "^": 7}
_COMPARISON, _SIGN, _POWER, _ATOM = 3, 6, 7, 8
# A deeper expression gets a line of its own, well within the language's limit.
_MOST_DEPTH = 24
_ANGLES = ("angle", "von_mises")

# Pieces of text, each with the line of Python that made it.
Pieces = list[tuple[str, Origin | None]]


class Expression(NamedTuple):
    pieces: Pieces
    binding: int = _ATOM
    depth: int = 0

    def within(self, binding: int) -> Pieces:
        """In brackets, unless it binds at least this tightly."""
        return self.pieces if self.binding >= binding else [("(", None), *self.pieces, (")", None)]


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else quoted(name)


def _name(name: str) -> Expression:
    return Expression([(name if name.isidentifier() else quoted(f"`{name}`")[1:-1], None)])


def _listed(items: Iterable[Pieces], before: str, after: str, origin: Origin | None) -> Pieces:
    pieces: Pieces = [(before, origin)]
    for k, item in enumerate(items):
        pieces += [(", " if k else "", origin), *item]
    return [*pieces, (after, origin)]


def expression(node: Node, operands: list[Expression]) -> Expression:
    """The text of `node`, from that of its operands."""
    text, origin, depth = node.text, node.origin, 1 + max((it.depth for it in operands), default=0)
    if node.form is Form.NAME:
        return _name(text)
    if node.form is Form.NUMBER:
        return Expression([(text, None)], _SIGN if text.startswith("-") else _ATOM)
    if node.form is not Form.OPERATOR:
        return Expression(
            _listed((it.pieces for it in operands), f"{text}(", ")", origin), _ATOM, depth
        )
    if len(operands) == 1:
        return Expression([(text, origin), *operands[0].within(_ATOM)], _SIGN, depth)
    (left, right), binding = operands, _BINDING.get(text, _COMPARISON)
    chains = binding not in (_COMPARISON, _POWER)
    before, after = left.within(binding if chains else binding + 1), right.within(binding + 1)
    return Expression([("", origin), *before, (f" {text} ", origin), *after], binding, depth)


def _in_order(roots: Iterable[Node]) -> list[Node]:
    """All that the roots need, with each node after its operands."""
    seen, waiting = set[Node](), list(roots)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            waiting += node.operands
    return sorted(seen, key=lambda node: node.serial)


def _holds_draw(node: Node, drawn: set[Node]) -> bool:
    """Whether `node` is random, if those are that are `drawn`. A density does not draw its law."""
    is_density = node.form is Form.FUNCTION and node.text == "log_density"
    operands = node.operands[1:] if is_density else node.operands
    return node.form in (Form.DRAW, Form.JOINT) or any(operand in drawn for operand in operands)


def _holding_draws(nodes: Iterable[Node]) -> set[Node]:
    drawn: set[Node] = set()
    for node in nodes:
        drawn |= {node} if _holds_draw(node, drawn) else set()
    return drawn


def _line(name: str, pieces: Pieces, origin: Origin) -> Pieces:
    return [(f'{key(name)} = "', origin), *pieces, ('"', None)]


class Section:
    """The lines that give some states. A value that is used twice is named, so it is drawn once."""

    def __init__(self, outputs: Mapping[str, Node], prefix: str) -> None:
        self.outputs, self.prefix = outputs, prefix
        self.nodes = _in_order(outputs.values())
        self.uses = Counter(
            [*outputs.values(), *(it for node in self.nodes for it in node.operands)]
        )
        self.texts: dict[Node, Expression] = {}
        # The names of each joint draw's values.
        self.parts: dict[Node, list[str]] = {}
        self.lines: list[Pieces] = []
        self.named = 0

    def write(self) -> list[Pieces]:
        for node in self.nodes:
            self.texts[node] = self.visit(node)
        self.write_outputs()
        return self.lines

    def write_outputs(self) -> None:
        for name, node in self.outputs.items():
            pieces = self.texts[node].pieces
            # The language knows an angle by the call on its own line.
            if node.text in _ANGLES and node.operands and self.texts[node].depth == 0:
                pieces = _listed([pieces], "angle(", ")", node.origin)
            self.lines.append(_line(name, pieces, node.origin))

    def fresh_name(self) -> str:
        self.named += 1
        return f"{self.prefix}{self.named}"

    def visit(self, node: Node) -> Expression:
        """How later lines refer to `node`. It adds any line that this needs."""
        if node.form is Form.PART:
            return _name(self.parts[node.operands[0]][node.count])
        if node.form is Form.MATRIX:
            return self.write_matrix(node)
        text = self.spelled_out(node)
        if node.form is Form.JOINT:
            self.parts[node] = [self.fresh_name() for _ in range(node.count)]
            self.lines.append(_line(", ".join(self.parts[node]), text.pieces, node.origin))
        elif (
            node.form is not Form.LAW
            and node.operands
            and (self.uses[node] > 1 or text.depth > _MOST_DEPTH)
        ):
            name = self.fresh_name()
            self.lines.append(_line(name, text.pieces, node.origin))
            return _name(name)
        return text

    def spelled_out(self, node: Node) -> Expression:
        return expression(node, [self.texts[operand] for operand in node.operands])

    def write_matrix(self, node: Node) -> Expression:
        name, width = self.fresh_name(), node.count
        cells = [_listed([self.texts[it].pieces], '"', '"', node.origin) for it in node.operands]
        rows = (_listed(cells[k : k + width], "[", "]", None) for k in range(0, len(cells), width))
        self.lines.append(_listed(rows, f"{name} = [", "]", node.origin))
        return _name(name)


class Observations(Section):
    """The lines that give the laws of some columns.

    Any line with a draw is a column here, so a draw is never named unless it is observed.
    """

    def __init__(self, outputs: Mapping[str, Node], prefix: str, states: Collection[str]) -> None:
        super().__init__(outputs, prefix)
        self.states = states
        drawn = _holding_draws(self.nodes)
        # Any other output is observed exactly, and later lines work it out again.
        self.columns = {node: name for name, node in outputs.items() if node in drawn}
        self.laws: dict[Node, Expression] = {}
        # Those that hold a draw which is not yet observed.
        self.random: set[Node] = set()
        # The columns whose observed values each node needs.
        self.given: dict[Node, frozenset[str]] = {}

    def visit(self, node: Node) -> Expression:
        is_column = (
            node.form is Form.NAME and node.text in self.outputs and node.text not in self.states
        )
        given = frozenset([node.text] if is_column else []).union(
            *({self.columns[it]} if it in self.columns else self.given[it] for it in node.operands)
        )
        self.given[node] = given
        if is_column and self.outputs[node.text] not in self.columns:
            self.refuse(node, f"'{node.text}' is observed exactly; use its expression here instead")
        is_random = _holds_draw(node, self.random)
        if node in self.columns:
            if not is_random:
                self.refuse(node, f"'{self.columns[node]}' must be a distribution from moesmc.dist")
            self.laws[node] = self.spelled_out(node)
            return _name(self.columns[node])
        if node.form is Form.PART:
            self.refuse(node, f"each value of {node.text} must be returned as it is")
        if is_random:
            if self.uses[node] > 1 and node.form is not Form.JOINT:
                self.refuse(node, "this draw is used twice and not observed; make it a state")
            self.random.add(node)
        if is_random or (given and node.form is not Form.MATRIX):
            return self.spelled_out(node)
        return super().visit(node)

    def write_outputs(self) -> None:
        written: set[str] = set()
        names = list(self.outputs)
        for position, (name, node) in enumerate(self.outputs.items()):
            if node not in self.columns:
                self.lines.append(_line(name, self.texts[node].pieces, node.origin))
                continue
            if self.columns[node] != name:
                self.refuse(node, f"'{name}' and '{self.columns[node]}' are one draw; make two")
            if name in written:
                continue
            group, law = [name], self.laws[node]
            if node.form is Form.PART:
                joint = node.operands[0]
                group, law = names[position : position + joint.count], self.texts[joint]
                parts = [(self.outputs[it].operands[:1], self.outputs[it].count) for it in group]
                if parts != [((joint,), k) for k in range(joint.count)]:
                    self.refuse(node, f"return all the values of {joint.text}, in their order")
            for needed in sorted(self.given[node] - written - {name}):
                self.refuse(node, f"'{name}' depends on '{needed}', so return that first")
            self.lines.append(_line(", ".join(group), law.pieces, node.origin))
            written.update(group)

    @staticmethod
    def refuse(node: Node, message: str) -> None:
        raise TraceError(node.origin.explain(message))
