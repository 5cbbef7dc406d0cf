// Faults and charge stages, drawn over a chart.

import { colour } from "./chart.js";

function drawing(plot, draw) {
  plot.ctx.save();
  plot.ctx.setLineDash([]);
  plot.ctx.lineWidth = devicePixelRatio;
  draw(plot.ctx, plot.bbox, devicePixelRatio);
  plot.ctx.restore();
}

export function markFault(plot, at, blocking) {
  if (at < plot.scales.x.min || at > plot.scales.x.max) return;
  drawing(plot, (pen, { top, height }, px) => {
    const x = plot.valToPos(at, "x", true);
    pen.strokeStyle = pen.fillStyle = colour(blocking ? "bad" : "warn");
    const triangle = new Path2D(`M${x},${top} l${-5 * px},${-9 * px} h${10 * px} z`);
    pen.stroke(triangle);
    if (!blocking) return;
    pen.fill(triangle);
    pen.setLineDash([3 * px, 3 * px]);
    pen.stroke(new Path2D(`M${x},${top} v${height}`));
  });
}

const TONES = { bulk: "faint", absorption: "warn", rest: "good", float: "fill" };

export function markStages(plot, stages) {
  const times = plot.data[0];
  drawing(plot, (pen, { left, top, width, height }, px) => {
    const x = (index) => Math.max(left, Math.min(plot.valToPos(times[index], "x", true), left + width));
    Object.assign(pen, { font: `${11 * px}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
    let start = 0;
    stages.forEach((stage, index) => {
      if (stage === stages[index + 1] && index + 1 < stages.length) return;
      const [from, to] = [x(start), x(Math.min(index + 1, times.length - 1))];
      start = index + 1;
      if (!stage) return;
      pen.fillStyle = `${colour(TONES[stage])}66`;
      pen.fillRect(from, top + height - 15 * px, to - from, 15 * px);
      const name = stage[0].toUpperCase() + stage.slice(1);
      pen.fillStyle = colour("text");
      const label = [name, name[0]].find((text) => pen.measureText(text).width + 2 * px < to - from);
      if (label) pen.fillText(label, (from + to) / 2, top + height - 7 * px);
    });
  });
}

// The moment that the owner has chosen.
export function markChosen(plot, at) {
  if (at == null || at < plot.scales.x.min || at > plot.scales.x.max) return;
  drawing(plot, (pen, { top, height }) => {
    pen.strokeStyle = colour("dim");
    pen.stroke(new Path2D(`M${plot.valToPos(at, "x", true)},${top} v${height}`));
  });
}
