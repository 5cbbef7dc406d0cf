// The events of the period on show, newest first.
import { showCapture } from "./capture.js";
import { $, make, moment, put } from "./dom.js";

const PAGE = 8;
const FILTERS = {
  notable: (event) => !event.routine,
  blocking: (event) => event.blocking,
  faults: (event) => event.kind === "fault" && !event.routine,
  all: () => true,
};
let [all, cut, most] = [[], 0, PAGE];

// What the BMS is to pick from, so that the kinds which are not wanted take up no room.
export const eventFilter = () => $("event-filter").value.replace("notable", "all");

function row(event) {
  const fault = event.kind === "fault" && !event.routine;
  const when = moment(event.unix_s, { second: "2-digit" });
  const [mark, style] = !fault ? ["", ""] : event.blocking ? ["▼ ", "blocking"] : ["▽ ", "warning"];
  const item = make("li", "", make("div", "",
    make("p", style, mark + event.plain),
    make("p", "dim small", fault || event.kind === "release" ? `${when} · ${event.text}` : when)));
  if (event.has_capture) {
    const button = item.appendChild(make("button", "", "Plot"));
    button.ariaLabel = `Plot the readings around ${when}`;
    button.addEventListener("click", () => showCapture(event));
  }
  return item;
}

export function showEvents(events = all, leftOut = cut) {
  [all, cut] = [events, leftOut];
  const wanted = all.filter(FILTERS[$("event-filter").value]).reverse();
  put($("events"), ...(wanted.length ? wanted.slice(0, most).map(row) : [make("li", "dim", "Nothing of this kind is listed.")]));
  put($("events-cut"), cut ? `${cut} more events are left out. Faults that block are kept first. Choose a shorter period, or filter the list.` : "");
  $("more").hidden = wanted.length <= most;
}

$("more").addEventListener("click", () => {
  most += 5 * PAGE;
  showEvents();
});
