/** Brings the page's explorer to life. Without this script the page keeps its fixed figures and tables. */

import { offerMenus, offerTimeline } from "./controls";
import { byId } from "./dom";
import { PlaceMap } from "./map";
import { measuresOf } from "./measures";
import { type Report, unpack } from "./payload";
import { showPlace } from "./place";
import { offerSearch } from "./search";
import { showTable } from "./table";
import { Explorer } from "./view";

const SETTLING_MILLISECONDS = 250; // Safari refuses more than a few new addresses a second

function start(given: Report): void {
  const report = { ...given, topics: given.topics.filter((topic) => measuresOf(topic, given.places).length) };
  if (!report.topics.length) return;
  const section = byId("explorer");
  const explorer = new Explorer(report);
  const several = report.places.length > 1;
  section.hidden = false;
  section.classList.toggle("unmapped", !report.map);
  for (const id of ["map", "map-title", "legend"]) byId(id).hidden = !report.map;
  for (const id of ["finder", "table-pane"]) byId(id).hidden = !several;
  if (!several) byId("explorer-title").textContent = "Over time";
  byId("thinned").hidden = !report.thinned;

  offerMenus(explorer);
  offerTimeline(explorer);
  offerSearch(explorer);
  if (report.map) new PlaceMap(explorer, report.map);
  showPlace(explorer);
  showTable(explorer);
  keepAddress(explorer, section);
  section.dataset.ready = "";
}

function keepAddress(explorer: Explorer, section: HTMLElement): void {
  const follow = () => explorer.follow(location.hash) && section.scrollIntoView();
  follow();
  addEventListener("hashchange", follow);
  addEventListener("click", ({ target }) => {
    if (target instanceof Element && target.closest("a")?.hash === location.hash) follow(); // no hashchange comes
  });
  const framed = location.protocol === "about:"; // in a notebook, where it has no address to give
  byId("link").hidden = framed;
  let timer: number | undefined;
  explorer.watch(() => {
    clearTimeout(timer);
    if (framed || (explorer.address() === "#" && !location.hash.includes("="))) return;
    timer = setTimeout(() => history.replaceState(null, "", explorer.address()), SETTLING_MILLISECONDS);
  });
}

unpack(byId("data").textContent ?? "").then(start);
