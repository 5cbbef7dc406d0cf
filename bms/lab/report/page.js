// Draws a report's plots in the page's colours. On a touch screen, a swipe scrolls the page.

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const TOUCH = matchMedia("(pointer: coarse)").matches;

function dressed(layout) {
  const axes = Object.keys(layout).filter((key) => /^[xy]axis/.test(key));
  for (const key of axes) Object.assign(layout[key], { gridcolor: colour("line"), linecolor: colour("line") });
  return Object.assign(layout, {
    paper_bgcolor: colour("page"), plot_bgcolor: colour("page"), font: { color: colour("text") },
    modebar: { bgcolor: colour("page"), color: colour("dim"), activecolor: colour("text") },
  });
}

for (const source of document.querySelectorAll("script[type='application/json']")) {
  const { data, layout, config } = JSON.parse(source.textContent);
  const place = source.previousElementSibling;
  if (TOUCH) [layout.dragmode, config.displayModeBar] = [false, true];
  Plotly.newPlot(place, data, dressed(layout), config);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => Plotly.newPlot(place, data, dressed(layout), config));
}
