"""What the status says of single cells, as words for an owner."""

from bms.links.status import Status

# By cause: what was looked for, what it means, and what to do.
_WORDS = {
    "resistance": (
        "resistance",
        "has far more resistance than the others",
        "Disconnect the pack, then clean and tighten that cell's terminals: a bad joint gets hot. "
        "If they were sound, the cell is worn.",
    ),
    "capacity": (
        "capacity",
        "has less capacity than the others",
        "It limits the whole pack, and balancing cannot mend that. Replace it if it gets worse.",
    ),
    "self_discharge": (
        "self-discharge",
        "is leaking charge",
        "Check its sense wires and its bleed circuit. If they are sound, replace the cell: a leak "
        "can become a short.",
    ),
}


def finding_text(finding: Status) -> str:
    of = f" of {finding['pack']}" if "pack" in finding else ""
    return f"cell {finding['cell']}{of} {_WORDS[finding['cause']][1]}"


def advice_for(cause: str) -> str:
    return _WORDS[cause][2]


def finding_advice(finding: Status) -> str:
    return f"{advice_for(finding['cause'])} Then run `bms forget-cell {finding['cell']}`."


def cell_health_text(status: Status) -> str:
    """What has not been measured is never called healthy."""
    if findings := status["cell_findings"]:
        return "; ".join(map(finding_text, findings))
    unknown = [words[0] for cause, words in _WORDS.items() if cause not in status["cells_measured"]]
    return f"not measured yet: {', '.join(unknown)}" if unknown else "no cell stands out"
