"""An algorithm's help: the paragraphs beside its boxes, and the page behind the Help button, which needs no network."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils

from .choices import choice_label
from .topics import by_topic

_STYLE = "body{font-family:sans-serif;max-width:48em;margin:2em auto;line-height:1.4}dt{margin-top:.7em}"


def paragraphs(key: str) -> list[str]:
    text = (Path(__file__).with_name("help") / f"{key}.txt").read_text(encoding="utf-8")
    return [" ".join(paragraph.split()) for paragraph in text.split("\n\n")]


def page_address(algorithm: Any) -> str:
    """Writes the page among QGIS's temporary files."""
    first = [one for one in algorithm.parameterDefinitions() if not one.flags() & one.Flag.FlagAdvanced]
    title = escape(algorithm.displayName())
    parts = [f'<!DOCTYPE html><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>']
    parts += [f"<p>{paragraph}</p>" for paragraph in paragraphs(algorithm.name())]
    parts.append(f"<p>In scripts this is <code>geocov:{algorithm.name()}</code>, with the names given below.</p>")
    for topic, definitions in ({"Main boxes": first} | by_topic(algorithm)).items():
        parts += [f"<h2>{escape(topic)}</h2><dl>", *map(_entry, definitions), "</dl>"]
    path = Path(QgsProcessingUtils.tempFolder()).absolute() / f"geocov_{algorithm.name()}.html"
    try:
        path.write_text("\n".join(parts), encoding="utf-8")
    except OSError:
        return ""
    return path.as_uri()


def _entry(definition: Any) -> str:
    name, choices = definition.name(), definition.options() if definition.type() == "enum" else ()
    listed = "".join(f"<li>{escape(choice_label(name, one))}: <code>{escape(one)}</code></li>" for one in choices)
    text = escape(definition.help()) + (listed and f"<ul>{listed}</ul>")
    return f"<dt><b>{escape(definition.description())}</b> <code>{name}</code></dt><dd>{text}</dd>"
