// One uPlot chart: axes, a cursor that it shares with its group, and zoom.

import { make } from "./dom.js";
import { highest, known, lowest } from "./numbers.js";

export const NO_CHARTS = window.uPlot ? "" : "Charts need uPlot. Run `pip install uplot-python`, and restart the BMS.";
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const HEIGHT = 170;
const DAY_S = 86_400;
// A finger is never quite still, and covers more than one reading.
const [DRAG_PX, REACH_PX] = [16, 3];

function timeTicks(plot, ticks, axis, space, stepS) {
  return ticks.map((unixS) => {
    const date = new Date(1000 * unixS);
    if (stepS >= 28 * DAY_S) return date.toLocaleDateString([], date.getMonth() ? { month: "short" } : { year: "numeric" });
    if (stepS >= DAY_S || date.toTimeString().startsWith("00:00:00")) return date.toLocaleDateString([], { month: "short", day: "numeric" });
    return date.toTimeString().slice(0, stepS < 60 ? 8 : 5);
  });
}

// A flat line must not blow its noise up to the full height.
// Nor may a wild reading flatten the rest: `kind.calm` gives the values that set the scale.
function padded(kind) {
  return (plot, least, most) => {
    const calm = known(kind.calm ?? []);
    const [low, high] = calm.length ? [lowest(calm), highest(calm)] : [least, most];
    const half = 0.56 * Math.max(high - low, kind.least);
    return low == null ? [0, kind.least] : [(low + high) / 2 - half, (low + high) / 2 + half];
  };
}

function series({ tone = "fill", width = 1.5, dash = undefined }) {
  // A reading between two gaps has no line to show it.
  const alone = (plot, n) => plot.data[n].flatMap((value, i, all) => (value != null && all[i - 1] == null && all[i + 1] == null ? i : []));
  return { stroke: () => colour(tone), width, dash, points: { show: false, filter: alone, size: 4, fill: () => colour(tone) } };
}

function steerByKeys(figure, plot, group) {
  figure.addEventListener("keydown", (event) => {
    const [times, { min, max }] = [plot.data[0], plot.scales.x];
    const step = ({ ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? 0) * (event.shiftKey ? 20 : 1);
    if (!step || !times.length) return;
    event.preventDefault();
    const index = Math.max(0, Math.min((plot.cursor.idx ?? times.length) + step, times.length - 1));
    plot.setCursor({ left: plot.valToPos(Math.max(min, Math.min(times[index], max)), "x"), top: 1 });
    group.pick?.(times[index]);
  });
}

// uPlot drags only with a mouse, so a finger's drag is followed here.
function steerByPointer(plot, group) {
  let downX = null;
  const on = (kind, handle) => plot.over.addEventListener(kind, (event) => {
    const x = Math.max(0, Math.min(event.clientX - plot.over.getBoundingClientRect().left, plot.over.clientWidth));
    handle(x, event.pointerType === "touch", downX != null && Math.abs(x - downX) > DRAG_PX);
  });
  const select = (x, done) => plot.setSelect({ left: Math.min(x, downX), width: Math.abs(x - downX), top: 0, height: plot.over.clientHeight }, done);
  on("pointerdown", (x, touch) => {
    downX = x;
    if (touch) plot.setCursor({ left: x, top: 1 });
  });
  on("pointermove", (x, touch, dragged) => {
    if (!touch) return group.point?.(plot.posToVal(x, "x"));
    plot.setCursor({ left: x, top: 1 });
    if (dragged) select(x, false);
  });
  on("pointerup", (x, touch, dragged) => {
    if (touch && dragged) select(x, true);
    if (downX != null && !dragged) group.pick?.(plot.posToVal(x, "x"));
  });
  on("pointerleave", (x, touch) => {
    downX = null;
    group.point?.(null);
    if (touch) plot.setSelect({ width: 0, height: 0 }, false);
  });
}

// `kind` has a title, a `least` span or a fixed `range`, its `lines`, and `read(index, from, to)` for
// the cursor, which also covers the readings between those two.
// `group` has the `plots` so far, `span()`, `when(x)`, `zoom(from, to)` and `draw(plot, kind)`. It may
// have `point(x)` and `pick(x)`, to hear where the pointer is and what was tapped.
export function chart(parent, kind, group, data) {
  const readout = make("output", "dim");
  const figure = make("figure", "", make("figcaption", "", make("strong", "", kind.title), readout));
  Object.assign(figure, { tabIndex: 0, ariaLabel: `${kind.title}. The arrow keys move the cursor.` });
  parent.append(figure);
  const line = { stroke: () => colour("track"), width: 1 };
  const axis = { stroke: () => colour("dim"), grid: line, ticks: { ...line, size: 4 }, font: "12px system-ui, sans-serif" };

  function showCursor(plot) {
    const { idx, left } = plot.cursor;
    const near = (side) => plot.posToIdx(left + side * REACH_PX);
    readout.ariaLive = document.activeElement === figure ? "polite" : "off";
    readout.textContent = idx == null || plot.data[0][idx] == null ? "" : `${group.when(plot.data[0][idx])}: ${kind.read(idx, near(-1), near(1))}`;
    if (group.moving) return;
    group.moving = true;
    for (const other of group.plots) if (other !== plot) other.setCursor({ left, top: 1 });
    group.moving = false;
  }

  function zoom(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 5) group.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  }

  const plot = new uPlot({
    width: figure.clientWidth,
    height: HEIGHT,
    padding: [12, 16, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { setScale: false }, bind: { dblclick: () => null } },
    scales: { x: { time: !group.ticks, range: () => group.span() }, y: { range: kind.range ?? padded(kind) } },
    axes: [{ ...axis, size: 28, space: 60, values: group.ticks ?? timeTicks }, { ...axis, size: 48, space: 24 }],
    series: [{}, ...kind.lines.map(series)],
    bands: kind.band ? [{ series: kind.band, fill: () => `${colour("fill")}38` }] : [],
    hooks: { setCursor: [showCursor], setSelect: [zoom], draw: [(drawn) => group.draw(drawn, kind)] },
  }, data, figure);
  steerByKeys(figure, plot, group);
  steerByPointer(plot, group);
  new ResizeObserver(() => {
    if (!figure.clientWidth || figure.clientWidth === plot.width) return;
    plot.setCursor({ left: -10, top: -10 });
    plot.setSize({ width: figure.clientWidth, height: HEIGHT });
  }).observe(figure);
  group.plots.push(plot);
  return plot;
}

export function clear(parent, group) {
  group.plots.splice(0).forEach((plot) => plot.destroy());
  parent.replaceChildren();
}
