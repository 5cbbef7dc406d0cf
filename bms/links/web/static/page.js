// Asks for the status each second while the page is in view, and hands it round.
import { ask } from "./api.js";
import { showCells } from "./cells.js";
import { followCell, keepHistory } from "./history.js";
import { showHolds } from "./holds.js";
import { showReadings } from "./readings.js";
import { showSilence, showSummary, showWaiting } from "./summary.js";

const [PAUSE_MS, SILENT_MS, TRENDS_MS] = [1000, 4000, 300_000];
let [heardMs, trends, trendsMs, run] = [Date.now(), [], 0, null];
let [lastNews, changedMs] = [null, 0];

async function keepTrends(s) {
  if (s.run_id === run && Date.now() - trendsMs < TRENDS_MS) return;
  [trendsMs, run] = [Date.now(), s.run_id];
  trends = (await ask("api/cells")).trends_mv;
}

// An event reaches the disk a little after the status shows it, so a change counts for two rounds.
function changed(s) {
  const news = JSON.stringify([s.run_id, s.state, s.faults.map((f) => f.name), s.charging.stage, s.held, s.wishes]);
  if (lastNews && news !== lastNews) changedMs = Date.now();
  lastNews = news;
  return Date.now() - changedMs < 2 * PAUSE_MS;
}

async function refresh() {
  try {
    if (document.hidden) return;
    const askedMs = Date.now();
    const s = await ask("api/status");
    // An answer that was on its way while the device slept is old.
    if (Date.now() - askedMs > SILENT_MS) return;
    heardMs = Date.now();
    if (s.drifting.length) followCell(s.drifting[0].cell, false);
    [showSummary, showReadings, showHolds].forEach((show) => show(s));
    showCells(s, trends);
    keepHistory(s, changed(s));
    keepTrends(s).catch(console.warn);
  } catch (error) {
    if (error.status !== 503) return console.warn(error);
    heardMs = Date.now();
    showWaiting(error.message);
  } finally {
    setTimeout(refresh, PAUSE_MS);
  }
}

// On a timer of its own, so that a request which hangs cannot hide it.
function watch() {
  const silentMs = Date.now() - heardMs;
  if (!document.hidden && silentMs > SILENT_MS) showSilence(silentMs / 1000);
}

// A hidden tab asks nothing, so it keeps no verdict. The BMS is not to blame for that silence.
document.addEventListener("visibilitychange", () => {
  heardMs = Date.now();
  showWaiting();
});
showWaiting();
setInterval(watch, 500);
refresh();
