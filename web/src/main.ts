/** Brings the page's explorer to life. Without this script the page keeps its fixed figures and tables. */

import { offerMenus, offerTimeline } from "./controls";
import { byId } from "./dom";
import { PlaceMap } from "./map";
import { type Report, unpack } from "./payload";
import { showPlace } from "./place";
import { offerSearch } from "./search";
import { showTable } from "./table";
import { Explorer } from "./view";

const SETTLING_MILLISECONDS = 250; // Safari refuses more than a few new addresses a second

function start(report: Report): void {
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
  const follow = (hash: string) => explorer.follow(hash) && section.scrollIntoView();
  follow(location.hash);
  addEventListener("hashchange", () => follow(location.hash));
  // In a notebook the page has no address of its own, and a link would lead to the notebook's.
  const framed = location.protocol === "about:";
  byId("link").hidden = framed;
  addEventListener("click", (event) => {
    const hash = (event.target as Element).closest("a[href^='#']")?.getAttribute("href");
    if (!hash || !(framed || hash === location.hash)) return;
    event.preventDefault();
    if (!follow(hash)) document.getElementById(hash.slice(1))?.scrollIntoView();
  });
  let timer: number | undefined;
  explorer.watch(() => {
    clearTimeout(timer);
    if (framed || (explorer.address() === "#" && !location.hash.includes("="))) return;
    timer = setTimeout(() => history.replaceState(null, "", explorer.address()), SETTLING_MILLISECONDS);
  });
}

unpack(byId("data").textContent ?? "").then(start);
