/** Every place of the level on the chosen date, in an order that the reader picks. */

import { byId, html } from "./dom";
import { download, tableRows } from "./download";
import { dateOf, type Measure } from "./measures";
import type { Place } from "./payload";
import type { Explorer, View } from "./view";
import * as words from "./words";

const FIRST_ROWS = 12;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

interface Column {
  key: string;
  heading: string;
  when?: string;
  value(place: Place): number | string | undefined;
  cell(place: Place): (Node | string)[];
}

export function showTable(explorer: Explorer): void {
  const table = byId<HTMLTableElement>("places");
  let order: { key: string; descending: boolean } | undefined;
  let everything = false;
  let ordered: Place[] = [];

  function show(view: View): void {
    const columns = columnsOf(view, explorer);
    const keyed = (key?: string) => columns.find((column) => column.key === key);
    const by = keyed(order?.key) ?? keyed(view.measure.key) ?? columns[0];
    const descending = by.key === order?.key ? order.descending : by !== columns[0];
    ordered = sorted(view.places, by, descending);
    const shown = ordered.filter((place, position) => everything || position < FIRST_ROWS || place === view.place);

    const heading = (column: Column) => {
      const label = [html("span", {}, column.heading), html("small", {}, column.when ?? "")];
      const button = html("button", { type: "button", id: `sort-${column.key}` }, ...label);
      button.onclick = () => {
        order = { key: column.key, descending: column === by ? !descending : column !== columns[0] };
        show(explorer.view);
        byId(button.id).focus();
      };
      const cell = html("th", { scope: "col", class: column === columns[0] ? "" : "number" }, button);
      if (column === by) cell.setAttribute("aria-sort", descending ? "descending" : "ascending");
      return cell;
    };
    const row = (place: Place) => {
      const cells = columns.slice(1).map((column) => html("td", { class: "number" }, ...column.cell(place)));
      const name = html("th", { scope: "row" }, ...columns[0].cell(place));
      return html("tr", place === view.place ? { "aria-current": "true" } : {}, name, ...cells);
    };
    table.tHead?.replaceChildren(html("tr", {}, ...columns.map(heading)));
    table.tBodies[0].replaceChildren(...shown.map(row));
    byId("table-title").textContent = `${view.topic.title}, by ${view.level}`;
    byId("more").hidden = ordered.length <= FIRST_ROWS;
    byId("more").textContent = everything ? "Show fewer" : `Show all ${words.whole(ordered.length)}`;
  }

  byId("more").onclick = () => {
    everything = !everything;
    show(explorer.view);
  };
  byId("download-table").onclick = () => download(explorer.view.topic.title, tableRows(explorer.view, ordered));
  explorer.watch(show);
}

function columnsOf(view: View, explorer: Explorer): Column[] {
  const link = ({ id, level, name }: Place) =>
    html("a", { href: explorer.address({ place: id, level }), dir: "auto" }, name);
  const name: Column = {
    key: "name",
    heading: words.LEVELS[view.level],
    value: (place) => place.name,
    cell: (place) => [link(place)],
  };
  const people: Column = {
    key: "people",
    heading: "People",
    value: (place) => place.people,
    cell: (place) => [words.whole(place.people ?? 0)],
  };
  const measures = view.measures.filter((measure) => !measure.field).map((measure) => columnOf(measure, view));
  return [name, ...measures, ...(view.places.some((place) => place.people) ? [people] : [])];
}

function columnOf(measure: Measure, { date, places }: View): Column {
  const day = dateOf(measure, date);
  const ranged = measure.key === "count" && places.some((place) => measure.at(day, place)?.quantiles);
  return {
    key: measure.key,
    heading: ranged ? `${measure.label} (95% interval)` : measure.label,
    when: measure.when(day),
    value: (place) => measure.at(day, place)?.value,
    cell(place) {
      const found = measure.at(day, place);
      if (!found) return ["–"];
      const range = ranged && found.quantiles ? ` (${words.interval(found, measure.format)})` : "";
      return [measure.format(found.value), html("small", {}, range)];
    },
  };
}

/** Places with no value come last, in either direction. */
function sorted(places: Place[], column: Column, descending: boolean): Place[] {
  const rows = places.map((place) => ({ place, value: column.value(place) }));
  rows.sort(({ value: a }, { value: b }) => {
    if (a === undefined || b === undefined) return Number(a === undefined) - Number(b === undefined);
    return (descending ? -1 : 1) * (typeof a === "string" ? byName(a, String(b)) : a - Number(b));
  });
  return rows.map(({ place }) => place);
}
