// The readings around one fault.

import { ask } from "./api.js";
import { NO_CHARTS, chart, clear } from "./chart.js";
import { $, fixed, moment, put, signed, withCode } from "./dom.js";
import { between, oneAmong, single } from "./kinds.js";
import { markFault } from "./marks.js";
import { across, highest, lowest } from "./numbers.js";

let [span, whole, opened] = [[0, 1], [0, 1], null];
const group = {
  plots: [],
  span: () => span,
  when: (seconds) => fixed(seconds, 2, "s"),
  ticks: (plot, ticks) => ticks.map((seconds) => `${Number.isInteger(seconds) ? signed(seconds) : seconds} s`),
  draw: (plot) => markFault(plot, 0, true),
  zoom(...chosen) {
    span = chosen;
    group.plots.forEach((plot) => plot.setData(plot.data));
  },
};

// The reading that tripped comes first, with its limit.
function watched({ label, unit, values, limit }) {
  const [digits, least] = { V: [3, 0.05], A: [1, 2] }[unit] ?? [1, 2];
  return {
    ...single(label[0].toUpperCase() + label.slice(1), `${unit} (the limit is ${limit})`, digits, least, values),
    columns: [values, values.map(() => limit)], lines: [{ width: 2.5 }, { tone: "bad", dash: [6, 4] }],
    read: (n) => fixed(values[n], digits, unit),
  };
}

function kinds(c, cell) {
  const extremes = (columns) => /** @type {const} */ ([across(columns, lowest), across(columns, highest)]);
  const own = c.cell_v[cell - 1];
  return [
    ...(c.watched ? [watched(c.watched)] : []),
    ...(c.watched?.unit === "A" ? [] : [single("Current in", "A", 2, 2, c.current_a)]),
    own ? { ...single(`Cell ${cell} among the others`, "V", 3, 0.05, own), ...oneAmong(c.cell_v, cell) }
      : between("Cells", "V", 3, 0.05, ...extremes(c.cell_v)),
    ...(c.temperature_c.length ? [between("Temperature", "°C", 1, 4, ...extremes(c.temperature_c))] : []),
  ];
}

export async function showCapture(event) {
  opened = event;
  put($("capture-title"), event.plain);
  put($("capture-text"), `${moment(event.unix_s, { second: "2-digit" })} · ${event.text}`);
  put($("capture-advice"), ...withCode(event.advice ?? ""));
  put($("capture-note"), ...withCode(NO_CHARTS));
  clear($("capture-charts"), group);
  $("capture").showModal();
  if (NO_CHARTS) return;
  try {
    const c = await ask(`api/capture?event=${event.id}`, {}, 30_000);
    if (opened !== event) return;
    clear($("capture-charts"), group);
    put($("capture-note"), c.note);
    const times = c.time_s.map((seconds) => seconds - c.fault_s);
    span = whole = [Math.min(times[0], -1), Math.max(times.at(-1), 1)];
    for (const kind of kinds(c, event.cell)) chart($("capture-charts"), kind, group, [times, ...kind.columns]);
  } catch (error) {
    put($("capture-note"), error.message);
  }
}

$("capture-charts").addEventListener("dblclick", () => group.zoom(whole[0], whole[1]));
