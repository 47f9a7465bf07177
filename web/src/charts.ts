/** One place's charts: its counts, its scenarios, and each measure that has a course in time. */

import { dot, lineY, type Markish, plot, ruleX, ruleY, text } from "@observablehq/plot";
import { html, swatch } from "./dom";
import { course, type Estimate, layersOf } from "./estimates";
import { BLUE, bands, GREEN, GREY, INK, overTime, quantile, RED, STYLE, tips, x } from "./marks";
import { countFormat, dateOf, type Measure } from "./measures";
import type { Role } from "./payload";
import type { View } from "./view";
import * as words from "./words";

const BANDS = "Bands are the 50% and 95% intervals.";

export function chartsOf(view: View, width: number): Element[] {
  const charted = view.measures.filter((measure) => measure.layer?.charted);
  return [
    ...counts(view, width),
    ...scenarios(view, width),
    ...outcomes(view, width),
    ...charted.flatMap((measure) => courseOf(measure, view, width)),
  ];
}

function counts(view: View, width: number): Element[] {
  const { topic, place } = view;
  const of = (role: Role) => course(layersOf(topic, role)[0], place);
  const [data, fit, nowcast, forecast] = [of("data"), of("fit"), of("nowcast"), of("forecast")];
  const past = layersOf(topic, "past").map((layer) => course(layer, place));
  const drawn = apart(past, view);
  const all = [...data, ...nowcast, ...fit, ...forecast, ...drawn.flat()];
  if (!all.length) return [];

  const later = data.filter(({ date }) => topic.until && date > topic.until);
  const fitted = data.filter((found) => !later.includes(found));
  const r = data.length > 50 ? 1.8 : 2.8;
  const format = countFormat(topic);
  const marks: Markish[] = [
    ruleY([0]),
    cursor(view),
    bands(fit, GREY),
    bands(forecast.length ? [...fit.slice(-1), ...forecast] : [], BLUE),
    bands(nowcast, GREEN),
    past.map((own) => lineY(own, { x, y: "value", stroke: BLUE, strokeWidth: 0.7, strokeOpacity: 0.6 })),
    drawn.map((own) => bands(own, BLUE)),
    dot(fitted, { x, y: "value", fill: INK, r }),
    dot(later, { x, y: "value", stroke: RED, fill: "white", r }),
    tips(
      all,
      (date) => words.span(date, topic.period),
      (found) => words.described(found, format),
    ),
  ];
  const entries: [unknown[], HTMLElement][] = [
    [fitted, swatch("reported", INK, "dot")],
    [later, swatch("reported later", RED, "ring")],
    [fit, swatch("fit", GREY)],
    [nowcast, swatch("nowcast", GREEN)],
    [forecast, swatch("forecast", BLUE)],
    [drawn, swatch("past forecasts", BLUE)],
  ];
  const key = entries.filter(([found]) => found.length).map(([, entry]) => entry);
  const chart = overTime(`${topic.title} in ${place.name}`, format, { width, height: 250, marks });
  return [html("h4", {}, topic.title), chart, html("div", { class: "key" }, ...key, BANDS)];
}

/** Past forecasts that do not overlap, among them the one of the chosen date. */
function apart(forecasts: Estimate[][], { date }: View): Estimate[][] {
  const made = forecasts.filter((own) => own.length);
  const chosen = made.find((own) => date && own[0].date > date) ?? made.at(-1);
  const kept = chosen ? [chosen] : [];
  const ends = (own: Estimate[]) => [own[0].date, own[own.length - 1].date];
  for (const own of made.toReversed()) if (ends(own)[1] < ends(kept[0])[0]) kept.unshift(own);
  for (const own of made) if (ends(own)[0] > ends(kept[kept.length - 1])[1]) kept.push(own);
  return kept;
}

/** A line on the date that the map shows. */
function cursor({ measure, date }: View, within?: Estimate[]): Markish {
  const day = dateOf(measure, date);
  const outside = within && (day < within[0].date || day > within[within.length - 1].date);
  return outside || measure.layer?.timing === "all" ? null : ruleX([new Date(day)], { strokeDasharray: "2 3" });
}

function courseOf(measure: Measure, view: View, width: number): Element[] {
  const found = course(measure.layer, view.place);
  if (!found.length) return [];
  const { centre, percent } = measure.scale;
  const marks = [
    centre === null ? ruleY([0]) : ruleY([centre]),
    cursor(view, found),
    bands(found, BLUE),
    tips(found, measure.when, (own) => words.described(own, measure.format)),
  ];
  const options = { width, height: 150, marks, y: percent ? { domain: [0, 1] } : {} };
  return [html("h4", {}, measure.label), overTime(`${measure.label} in ${view.place.name}`, measure.format, options)];
}

/** Side by side on one scale, each with the first one's median. */
function scenarios({ topic, place }: View, width: number): Element[] {
  const layers = layersOf(topic, "scenario");
  const courses = layers.map((layer) => course(layer, place));
  if (!courses[0]?.length) return [];
  const ends = courses.flat().flatMap((found) => found.quantiles ?? []);
  const y = { domain: [Math.min(0, ...ends), Math.max(...ends)] };
  const columns = Math.min(layers.length === 4 ? 2 : layers.length, Math.floor(width / 170) || 1);
  const panels = courses.map((found, position) => {
    const marks = [
      ruleY([0]),
      bands(found, BLUE),
      position ? lineY(courses[0], { x, y: "value", strokeWidth: 1, strokeDasharray: "4 3" }) : null,
      tips(found, words.day, (own) => words.described(own, words.whole)),
    ];
    const { label } = layers[position];
    const chart = overTime(label, words.whole, { width: Math.floor(width / columns), height: 170, y, marks });
    return html("div", { class: "scenario" }, html("small", {}, label), chart);
  });
  return [
    html("h4", {}, `New counts a ${topic.period}`),
    html("div", { style: `display: grid; grid-template-columns: repeat(${columns}, minmax(0, 1fr))` }, ...panels),
    html("div", { class: "key" }, `${BANDS} The dashed line is “${layers[0].label}”.`),
  ];
}

function outcomes({ topic, place }: View, width: number): Element[] {
  const own = (label: string) => (found: Estimate) => ({ ...found, label });
  const found = layersOf(topic, "outcome").flatMap((layer) => course(layer, place).map(own(layer.label)));
  if (!found.length) return [];
  const title = `Total by ${words.day(found[0].date)}`;
  const told = (each: (typeof found)[0]) => `${each.label}: ${words.described(each, words.whole)}`;
  const marks = [
    ruleY(found, { y: "label", x1: quantile(0), x2: quantile(4), stroke: BLUE, strokeWidth: 10, strokeOpacity: 0.25 }),
    ruleY(found, { y: "label", x1: quantile(1), x2: quantile(3), stroke: BLUE, strokeWidth: 10, strokeOpacity: 0.4 }),
    dot(found, { y: "label", x: "value", fill: INK, r: 3 }),
    text(found, { y: "label", text: told, frameAnchor: "left", dy: -14 }),
  ];
  const chart = plot({
    ariaLabel: title,
    style: STYLE,
    width,
    height: 44 * found.length + 34,
    marginLeft: 8,
    x: { zero: true, grid: true, label: null, tickFormat: words.compact },
    y: { axis: null, domain: found.map(({ label }) => label) },
    marks,
  });
  return [html("h4", {}, title), chart];
}
