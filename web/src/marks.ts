/** The parts that every chart is made of. Colours are Okabe and Ito's, as in the fixed figures. */

import { areaY, dot, lineY, type Markish, type PlotOptions, plot, pointerX, ruleX, tip } from "@observablehq/plot";
import type { Estimate } from "./estimates";
import { compact, type Format } from "./words";

export const [INK, GREY, BLUE, GREEN, RED] = ["#1a1a1a", "#6f777f", "#0072b2", "#009e73", "#d55e00"];
export const STYLE = { fontSize: "11px", overflow: "visible" };

export const x = (found: Estimate) => new Date(found.date);
export const quantile = (position: number) => (found: Estimate) => found.quantiles?.[position];

/** The 95% and 50% intervals, and the median. */
export function bands(found: Estimate[], colour: string): Markish[] {
  if (found.length === 1) {
    return [
      ruleX(found, { x, y1: quantile(0), y2: quantile(4), stroke: colour, strokeWidth: 9, strokeOpacity: 0.2 }),
      ruleX(found, { x, y1: quantile(1), y2: quantile(3), stroke: colour, strokeWidth: 9, strokeOpacity: 0.3 }),
      dot(found, { x, y: "value", fill: colour, r: 2.5 }),
    ];
  }
  return [
    areaY(found, { x, y1: quantile(0), y2: quantile(4), fill: colour, fillOpacity: 0.18 }),
    areaY(found, { x, y1: quantile(1), y2: quantile(3), fill: colour, fillOpacity: 0.28 }),
    lineY(found, { x, y: "value", stroke: colour, strokeWidth: 1.8 }),
  ];
}

/** Under the pointer, the words of every estimate on the nearest date. */
export function tips(found: Estimate[], when: (date: string) => string, told: (found: Estimate) => string): Markish {
  const lines = (own: Estimate) => [when(own.date), ...found.filter(({ date }) => date === own.date).map(told)];
  return tip(found, pointerX({ x, y: "value", title: (own) => lines(own).join("\n"), lineWidth: 30 }));
}

export function overTime(label: string, format: Format, options: PlotOptions): Element {
  const tickFormat = (tick: number) => (Math.abs(tick) >= 1000 || format(0.5) === "0" ? compact : format)(tick);
  return plot({
    ariaLabel: label,
    style: STYLE,
    marginTop: 10,
    marginLeft: 44,
    marginRight: 16,
    marginBottom: 34,
    ...options,
    x: { type: "utc", label: null, tickSpacing: 70, ...options.x },
    y: { grid: true, label: null, nice: true, tickSpacing: 36, tickFormat, ...options.y },
  });
}
