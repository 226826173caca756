"""A one-line input that appears when it is asked for."""

from typing import Any, ClassVar

from textual.binding import Binding, BindingType
from textual.widget import Widget
from textual.widgets import Input


class Prompt(Input):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "close", "Close"), Binding("enter", "submit", "Apply")]

    def __init__(self, placeholder: str, **options: Any) -> None:
        super().__init__(placeholder=placeholder, compact=True, **options)
        self.display = self.cursor_blink = False
        self._opener: Widget | None = None

    def open(self, value: str = "") -> None:
        if self.screen.focused is not self:
            self._opener = self.screen.focused
        self.value, self.display = value, True
        self.screen.set_focus(self)

    def action_close(self) -> None:
        self.screen.set_focus(self._opener)
        self.display = False
