"""Rewrites the parts of the docs that come from the code. Run it with `make docs`.

A part lies between `<!-- generated: NAME -->` and `<!-- end -->`.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from bms.control.lifecycle import TRANSITIONS
from bms.safety import Rule, fault_table
from bms.safety.holds import MEANINGS
from bms.settings import afe, bank_file, cell, defaults, gpio, links, pack, rules, scenario, steps
from bms.settings.cell_file import load_cell
from bms.settings.charge_limit import ChargeLimit
from bms.settings.files import shipped_names
from bms.settings.limits import CellLimits, Limits
from bms.settings.pack_file import load_pack
from bms.settings.safety_limits import safety_limits

DOCS = Path(__file__).parent


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def faults() -> str:
    example = load_pack(
        "contactor-13s",
        changes={"limits": {"pack_max_v": 55.0, "pack_min_v": 39.0}, "gpio": {"insulation": 4}},
    )
    rows = [
        (
            f"`{rule.name}`",
            rule.watches.label,
            _trips(rule),
            rule.describe(rule.release),
            (" and ".join(rule.blocks) or "nothing")
            + "; stops the heartbeat" * rule.stops_heartbeat,
            rule.recovery.value,
        )
        for rule in fault_table(safety_limits(example))
    ]
    return table(("Fault", "Watches", "Trips", "Releases", "Blocks", "Recovery"), rows)


def _trips(rule: Rule) -> str:
    others = ["the chip's trip"] * bool(rule.hardware) + [flag.label for flag in rule.also]
    return ", or ".join([rule.describe(rule.trip), *others])


def holds() -> str:
    rows = [(f"`{hold}{'…' * hold.endswith('_')}`", *facts) for hold, facts in MEANINGS.items()]
    return table(("Hold", "Keeps open", "Cause", "Ends when"), rows)


def catalogue() -> str:
    rows = []
    for name in shipped_names("cell"):
        facts = load_cell(name).cell
        if facts.base:
            hand = (
                "Some or all" if "second-hand" in " ".join(facts.source.lower().split()) else "No"
            )
            amps = (
                f"{a:g} A" if a else "Not found"
                for a in (facts.max_charge_a, facts.max_discharge_a)
            )
            rows.append((f"`{name}`", f"`{facts.base}`", f"{facts.capacity_ah:g} Ah", *amps, hand))
    return table(("Cell", "Base", "Capacity", "Charge", "Discharge", "Second-hand figures"), rows)


def states() -> str:
    lines = ["```mermaid", "stateDiagram-v2", "    [*] --> boot"]
    everywhere = []
    for row in TRANSITIONS:
        if len(row.sources) > 4:
            sources = ", ".join(row.sources)
            everywhere.append(f"- To `{row.dest}` ({row.label}) from any of: {sources}.")
        else:
            lines += [f"    {source} --> {row.dest}: {row.label}" for source in row.sources]
    return "\n".join([*lines, "```", "", *everywhere])


def keys(model: type[BaseModel], without: Iterable[str] = ()) -> str:
    rows = [
        (f"`{name}`", _default(model, name, field), _bounds(field), field.description)
        for name, field in model.model_fields.items()
        if field.description and name not in without
    ]
    return (
        table(("Key", "Default", "Range", "Meaning"), rows)
        if rows
        else "This step has no keys of its own."
    )


def _default(model: type[BaseModel], name: str, field: FieldInfo) -> str:
    if model is Limits and name in CellLimits.model_fields:
        return defaults.DESCRIPTIONS.get(name, "from the cell file")
    if field.is_required():
        derived = model in (Limits, pack.Charge, pack.Soc, pack.Balancing)
        return defaults.DESCRIPTIONS[name] if derived else "required"
    return "" if field.default in (None, "") else f"`{json.dumps(field.default)}`"


def _bounds(field: FieldInfo) -> str:
    ends = [getattr(b, end) for b in field.metadata for end in ("ge", "le") if hasattr(b, end)]
    choices = [
        choice for choice in getattr(field.annotation, "__args__", ()) if type(choice) is str
    ]
    return " to ".join(f"{end:g}" for end in ends) or ", ".join(f"`{c}`" for c in choices)


def sections(models: dict[str, type[BaseModel]], without: Iterable[str] = ()) -> str:
    return "\n\n".join(f"### {title}\n\n{keys(model, without)}" for title, model in models.items())


PARTS: dict[str, Callable[[], str]] = {
    "faults": faults,
    "holds": holds,
    "catalogue": catalogue,
    "states": states,
    "pack": lambda: (
        sections(
            {
                "`[pack]`": pack.Layout,
                "`[afe]`": afe.Afe,
                "`[[afe.module]]`": afe.Module,
                "`[calibration]`": pack.Calibration,
                "`[limits]`": Limits,
                "`[charge]`": pack.Charge,
                "`[soc]`": pack.Soc,
                "`[balancing]`": pack.Balancing,
                "`[switches]`": pack.SwitchOptions,
                "`[checks]`": pack.Checks,
                "`[gpio]`": gpio.Gpio,
                "`[precharge]`": gpio.Precharge,
                "`[thermal]`": gpio.Thermal,
                "`[links.jbd]`": links.Jbd,
                "`[links.can]`": links.Can,
                "`[links.rs485]`": links.Rs485,
                "`[links.mqtt]`": links.Mqtt,
                "`[links.web]`": links.Web,
                "`[[rule]]`": rules.OwnRule,
            }
        )
        + "\n\n"
        + table(
            ("Reading", "Meaning"), ((f"`{name}`", r.meaning) for name, r in rules.READINGS.items())
        )
    ),
    "bank": lambda: sections({"`[bank]`": bank_file.BankOptions, "`[[pack]]`": bank_file.BankPack}),
    "cell": lambda: sections(
        {
            "`[cell]`": cell.Facts,
            "`[sizing]`": cell.Sizing,
            "`[ocv]`": cell.Ocv,
            "`[model]`": cell.Model,
            "`[[model.at]]`": cell.AtTemperature,
            "`[charge_limit]`": ChargeLimit,
            "The cell's `[limits]`": CellLimits,
        }
    ),
    "scenario": lambda: (
        sections(
            {
                "At the top": scenario.ScenarioFile,
                "`[plant]`": scenario.Plant,
                "`[ageing]`": scenario.Ageing,
                "`[[cell]]`": scenario.OddCell,
                "`[sensors]`": scenario.Sensors,
                "`[expect]` and `[step.expect]`": steps.Expect,
                "Every step that takes time": steps.TimedStep,
                "A drive's `[step.vehicle]`": steps.Vehicle,
            }
        )
        + "\n\n"
        + sections(
            {f'`do = "{kind}"`': model for kind, model in steps.KINDS.items()},
            without=steps.TimedStep.model_fields,
        )
    ),
}


def regenerate(text: str) -> str:
    return re.sub(
        r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{PARTS[match[2]]()}\n\n{match[3]}",
        text,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(regenerate(page.read_text(encoding="utf-8")), encoding="utf-8")
