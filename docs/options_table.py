"""Rewrites the table in options.md from the options' declarations."""

import re
from dataclasses import fields
from pathlib import Path

from pyomo_conicoa.options import Options

PAGE = Path(__file__).with_name("options.md")
HEADING = "| Option | Default | Values | Meaning |\n|---|---|---|---|\n"


def table() -> str:
    row = "| `{name}` | {default} | {domain.values} | {doc} |\n"
    return HEADING + "".join(row.format(name=o.name, **o.metadata) for o in fields(Options)) + "\n"


if __name__ == "__main__":
    old_table = re.escape(HEADING) + r"(\|.*\n)*\n"
    page = re.sub(old_table, lambda _: table(), PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")
