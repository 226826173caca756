"""All keys of the screen below."""

from collections.abc import Iterator
from typing import Any, ClassVar

from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.dom import DOMNode
from textual.screen import ModalScreen, Screen
from textual.widgets import Static


def screen_bindings(screen: Screen[Any]) -> Iterator[tuple[DOMNode, Binding, str]]:
    """Our own bindings that would work now, each once, with its keys. Textual's built-in ones are left out."""
    seen = set()
    for node, binding, _, _ in screen.active_bindings.values():
        ours = binding.description and not binding.system and (binding.show or binding.tooltip)
        if ours and binding.action not in seen and binding.key != "ctrl+q":
            seen.add(binding.action)
            yield node, binding, screen.app.get_key_display(binding)


class HelpScreen(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,question_mark,q", "dismiss", "Close")]

    def __init__(self, below: Screen[Any]) -> None:
        super().__init__()
        self._notes = below.HELP or ""
        self._keys = [(keys, binding.tooltip or binding.description) for _, binding, keys in screen_bindings(below)]

    def compose(self) -> ComposeResult:
        table = Table.grid(padding=(0, 2))
        for keys, meaning in self._keys:
            table.add_row(Text(keys, "bold", justify="right"), Text(meaning))
        with VerticalScroll(classes="dialog") as dialog:
            dialog.border_title, dialog.border_subtitle = "Help", "esc closes"
            yield Static(table)
            yield Static("\n" + "\n\n".join(" ".join(part.split()) for part in self._notes.split("\n\n")), markup=False)
