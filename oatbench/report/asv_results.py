"""The newest asv results of each machine, as tables."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oatbench.checks import size_text
from oatbench.errors import InputError
from oatbench.files.stored import reading
from oatbench.report.blocks import Block, Heading, Table, Text, duration


def asv_section(folder: Path) -> Iterator[Block]:
    newest: dict[str, dict[str, Any]] = {}
    for path in sorted(folder.rglob("*.json")):
        with reading(path):
            content = json.loads(path.read_text(encoding="utf-8"))
            if "result_columns" in content and content["date"] >= newest.get(path.parent.name, content)["date"]:
                newest[path.parent.name] = content
    if not newest:
        raise InputError(f"{folder} holds no asv results; `make bench` writes them to .asv/results")
    for machine, content in newest.items():
        table = Table(["benchmark", "parameters", "result"], [])
        for name, row in sorted(content["results"].items()):
            fields = dict(zip(content["result_columns"], row, strict=False))
            kind = name.rpartition(".")[2]
            show = duration if kind.startswith("time") else size_text if kind.startswith("peakmem") else "{:.3g}".format
            for combination, value in zip(itertools.product(*fields["params"]), fields["result"] or [], strict=False):
                if value is None or not math.isnan(value):  # NaN marks a skipped combination
                    table.rows.append(
                        [name, ", ".join(combination).replace("'", ""), "failed" if value is None else show(value)]
                    )
        yield Heading(f"asv results: {machine}")
        yield Text(
            f"Measured at commit {content['commit_hash'][:12]}. Slow combinations run on a subset; "
            f"compare their ns per update."
        )
        yield table
