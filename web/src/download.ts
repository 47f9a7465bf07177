/** What is shown, as CSV. A row is one quantity in one place on one date. */

import { html } from "./dom";
import { course, type Estimate, QUANTILES } from "./estimates";
import { dateOf } from "./measures";
import type { Place } from "./payload";
import type { View } from "./view";
import { SOURCES } from "./words";

type Row = (string | number | undefined)[];
const HEADINGS = ["counts", "quantity", "level", "region", "name", "date", "source", "value", ...QUANTILES];

export function tableRows(view: View, places: Place[]): Row[] {
  return places.flatMap((place) =>
    view.measures.flatMap((measure) => {
      const found = measure.at(dateOf(measure, view.date), place);
      return found ? [row(view, measure.label, place, found)] : [];
    }),
  );
}

export function placeRows(view: View): Row[] {
  return view.topic.layers.flatMap((layer) =>
    course(layer, view.place).map((found) => row(view, layer.label || view.measures[0].label, view.place, found)),
  );
}

export function download(name: string, rows: Row[]): void {
  const lines = [HEADINGS, ...rows].map((cells) => `${cells.map(cell).join(",")}\n`);
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" })); // the mark tells Excel of UTF-8
  html("a", { href, download: `${name.replace(/[^\p{L}\p{M}\p{N}]+/gu, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function row({ topic }: View, quantity: string, { level, id, name }: Place, found: Estimate): Row {
  const source = SOURCES[found.role] ?? (found.role === "measure" ? "" : found.role);
  const quantiles = QUANTILES.map((_, position) => found.quantiles?.[position]);
  return [topic.title, quantity, level, id, name, found.date, source, found.value, ...quantiles];
}

/** A text that a spreadsheet would run as a formula gets an apostrophe, as in the run's own files. */
function cell(value: Row[number]): string {
  if (typeof value !== "string") return value === undefined ? "" : String(Number(value.toPrecision(7)));
  const formula = /^([\t\r\n]|\s*[=+\-@＝＋－＠])/.test(value) && !/^[+-]\d+(\.\d+)?$/.test(value);
  const text = formula ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
