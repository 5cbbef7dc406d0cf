// The period on show: choosing it, fetching it and drawing it.

import { ask } from "./api.js";
import { NO_CHARTS, chart, clear } from "./chart.js";
import { $, make, moment, put, withCode } from "./dom.js";
import { eventFilter, showEvents } from "./events.js";
import { kinds } from "./kinds.js";
import { markChosen, markFault, markStages } from "./marks.js";

const RANGES_S = { Hour: 3600, Day: 86_400, Week: 7 * 86_400, Month: 30 * 86_400, Year: 365 * 86_400 };
const [SHORTEST_S, LONGEST_S] = [120, 5 * RANGES_S.Year];
// A small Pi needs some seconds for its first answer.
const TIMEOUT_MS = 30_000;
// With no end, the period follows the present.
let period = { spanS: RANGES_S.Day, endS: null };
// The moments under the pointer, and last tapped or stepped to. Zooming keeps to them.
let [pointedS, chosenS, nowS] = [null, null, null];
let [shown, shownSpan, drawn] = [null, [0, 1], []];
let [chosenCell, oddCell] = [null, 1];
let [asked, askedMs] = [0, 0];

const group = {
  plots: [],
  span: () => shownSpan,
  when: (unixS) => moment(unixS),
  zoom: (fromS, toS) => go(toS - fromS, toS),
  point: (unixS) => (pointedS = unixS),
  pick(unixS) {
    chosenS = unixS;
    group.plots.forEach((plot) => plot.redraw(false));
  },
  draw(plot, kind) {
    if (kind.stages && shown.stage) markStages(plot, shown.stage);
    // Warnings are many, so only the first chart has them.
    const marked = shown.events.filter((event) => event.blocking || (kind.stages && event.kind === "fault" && !event.routine));
    for (const event of marked) markFault(plot, event.unix_s, event.blocking);
    markChosen(plot, chosenS);
  },
};

function draw() {
  if (NO_CHARTS || !shown) return;
  const fresh = kinds(shown, followedCell());
  const shape = (all) => all.map((kind) => kind.title + kind.lines.length).join();
  const data = (kind) => [shown.unix_s, ...kind.columns];
  if (shape(fresh) === shape(drawn)) {
    fresh.forEach((kind, n) => group.plots[n].setData(data(Object.assign(drawn[n], kind))));
  } else {
    clear($("charts"), group);
    (drawn = fresh).forEach((kind) => chart($("charts"), kind, group, data(kind)));
  }
}

// A bank stores nothing, and a new BMS has not yet. Both remember this run's last hour.
async function remembered() {
  const [{ history: points }, { events }] = await Promise.all([ask("api/history"), ask("api/events")]);
  const column = (key) => points.map((point) => point[key]);
  const unixS = points.map((point) => nowS - point.age_s);
  return { unix_s: unixS, soc: column("soc"), current_a: column("current_a"), pack_v: column("pack_v"), events };
}

// Charts that look empty need a reason.
function sparseNote(times, fromS, toS) {
  const firstS = times.find((unixS) => fromS <= unixS && unixS <= toS);
  if (firstS == null) return "Nothing was recorded in this period.";
  return toS - firstS < (toS - fromS) / 50 ? `The record only starts at ${moment(firstS)}. Zoom in to see it.` : "";
}

async function load() {
  const turn = ++asked;
  const toS = Math.ceil(period.endS ?? nowS + 1);
  const fromS = Math.floor(toS - period.spanS);
  askedMs = Date.now();
  try {
    let found = await ask(`api/history?from=${fromS}&to=${toS}&events=${eventFilter()}`, {}, TIMEOUT_MS);
    if (!found.soc.some((soc) => soc != null)) {
      const recent = await remembered();
      const inside = recent.events.filter(({ unix_s }) => fromS <= unix_s && unix_s <= toS);
      found = { ...recent, events_cut: found.events_cut, events: found.events.length ? found.events : inside };
    }
    if (turn !== asked) return;
    [shown, shownSpan] = [found, [fromS, toS]];
    const year = toS - fromS > 2 * RANGES_S.Month ? { year: "numeric" } : {};
    const span = `${moment(fromS, year)} to ${period.endS ? moment(toS, year) : "now"}`;
    [$("span"), $("events-span")].forEach((element) => put(element, span));
    put($("history-note"), ...withCode(NO_CHARTS || sparseNote(shown.unix_s, fromS, toS)));
    showEvents(shown.events, shown.events_cut);
    draw();
  } catch (error) {
    if (turn === asked) put($("history-note"), `The history could not be loaded. ${error.message}`);
  }
}

function choose(spanS, endS) {
  const boundedS = Math.max(SHORTEST_S, Math.min(spanS, LONGEST_S));
  period = { spanS: boundedS, endS: endS == null || endS >= (nowS ?? Infinity) ? null : endS + (boundedS - spanS) / 2 };
  for (const button of $("ranges").children) button.ariaPressed = RANGES_S[button.textContent] === boundedS;
  $("later").ariaDisabled = period.endS == null;
  if (nowS != null) load();
}

// The owner's own choice. The address keeps it over a reload.
function go(spanS, endS, aboutS = null) {
  [pointedS, chosenS] = [null, aboutS];
  choose(spanS, endS);
  history.replaceState(null, "", `#span=${Math.round(period.spanS)}${period.endS ? `&end=${Math.round(period.endS)}` : ""}`);
}

// About the chosen moment if there is one, and else the middle, or the present if that is on show.
function zoom(factor) {
  const [spanS, aboutS] = [Math.max(SHORTEST_S, Math.min(factor * period.spanS, LONGEST_S)), pointedS ?? chosenS];
  const middleS = aboutS ?? (period.endS && period.endS - period.spanS / 2);
  go(spanS, middleS && middleS + spanS / 2, aboutS);
}

export const followedCell = () => chosenCell ?? oddCell;

export function followCell(cell, byOwner = true) {
  const before = followedCell();
  if (byOwner) chosenCell = cell;
  else oddCell = cell;
  if (followedCell() !== before) draw();
}

// Time is the BMS's own, since the two clocks may differ.
export function keepHistory(s, changed) {
  if (nowS == null && s.packs && !location.hash) choose(RANGES_S.Hour, null);
  nowS = s.unix_s;
  const everyMs = period.spanS <= RANGES_S.Hour ? 15_000 : 60_000;
  if (!askedMs || (period.endS == null && (changed || Date.now() - askedMs > everyMs))) load();
}

for (const [name, spanS] of Object.entries(RANGES_S)) {
  $("ranges").appendChild(make("button", "", name)).addEventListener("click", () => go(spanS, null));
}
const move = (share) => go(period.spanS, (period.endS ?? nowS) + share * period.spanS);
$("earlier").addEventListener("click", () => move(-0.5));
$("later").addEventListener("click", () => move(0.5));
$("zoom-in").addEventListener("click", () => zoom(1 / 3));
$("zoom-out").addEventListener("click", () => zoom(3));
$("chart-help").hidden = Boolean(NO_CHARTS);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
$("event-filter").addEventListener("change", () => choose(period.spanS, period.endS));
const kept = new URLSearchParams(location.hash.slice(1));
const keptS = (name) => (Number(kept.get(name)) > 0 && Number(kept.get(name)) < 1e11 ? Number(kept.get(name)) : null);
choose(keptS("span") ?? period.spanS, keptS("end"));
