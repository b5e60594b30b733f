"""What geocov raises and warns with."""

from .audience import worded


class GeocovError(ValueError):
    """Bad input or an impossible request. The message names the cause and the fix.

    `text` is the message as it was written, with flags, for quoting in another.
    """

    def __init__(self, text: str = "") -> None:
        super().__init__(worded(str(text)))
        self.text = str(text)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy, as from a worker, is not worded a second time."""
        return type(self), (), {"args": self.args, **self.__dict__}


class GeocovWarning(UserWarning):
    """Something was dropped, merged, regularised, approximated or assumed."""
