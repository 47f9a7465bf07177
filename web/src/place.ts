/** The pane of the chosen place: its name, its figures on the chosen date, and its charts. */

import { chartsOf } from "./charts";
import { byId, html, onNewWidth } from "./dom";
import { download, placeRows } from "./download";
import { dateOf, type Measure } from "./measures";
import type { Place } from "./payload";
import type { Explorer, View } from "./view";
import * as words from "./words";

export function showPlace(explorer: Explorer): void {
  const charts = byId("charts");
  const draw = () => charts.replaceChildren(...chartsOf(explorer.view, charts.clientWidth));
  onNewWidth(charts, draw);
  byId("whole").onclick = () => explorer.select();
  byId("download-place").onclick = () => download(explorer.view.place.name, placeRows(explorer.view));
  explorer.watch((view) => {
    const { place, measures } = view;
    const remark = explorer.unknown ? `This report has no place “${explorer.unknown}”.` : about(place);
    byId("place-name").replaceChildren(place.name, html("small", { dir: "ltr" }, remark));
    byId("whole").hidden = place.level === "total" || explorer.report.places[0].level !== "total";
    byId("figures").replaceChildren(...measures.flatMap((measure) => figure(measure, view)));
    byId<HTMLAnchorElement>("link").href = explorer.address({ place: place.id });
    draw();
  });
}

/** Such as "Region 48201 · Gulf Coast · 4,713,325 people". */
export function about({ level, id, name, district, people }: Place): string {
  const kind = level === "district" || (level === "region" && id !== name) ? `${words.LEVELS[level]} ${id}` : "";
  return [kind, district && `district ${district}`, people && `${words.whole(people)} people`]
    .filter(Boolean)
    .join(" · ");
}

function figure(measure: Measure, { place, date }: View): HTMLElement[] {
  const day = dateOf(measure, date);
  const found = measure.at(day, place);
  if (!found) return [];
  const range = found.quantiles ? `95%: ${words.interval(found, measure.format)}` : "";
  const label = [measure.label, words.SOURCES[found.role]].filter(Boolean).join(", ");
  const value = html("dd", {}, html("b", {}, measure.format(found.value)), html("small", {}, range));
  return [html("div", { "data-measure": measure.key }, html("dt", {}, label, html("br"), measure.when(day)), value)];
}
