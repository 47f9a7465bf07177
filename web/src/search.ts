/** Finding a place by any part of its name or id, whatever its case and accents. */

import { byId, html } from "./dom";
import type { Place } from "./payload";
import { about } from "./place";
import type { Explorer } from "./view";

const MOST_MATCHES = 10;

const folded = (text: string) =>
  text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/\p{Diacritic}/gu, "")
    .replaceAll("đ", "d")
    .replace(/[\s'’.-]+/g, " ")
    .trim();

export function offerSearch(explorer: Explorer): void {
  const input = byId<HTMLInputElement>("search");
  const list = byId("matches");
  const entries = explorer.report.places.map((place) => ({ place, labels: [place.name, place.id].map(folded) }));
  let matches: Place[] = [];
  let active = 0;

  /** The closest matches first, and among those the most people. */
  function find(wanted: string): Place[] {
    const rank = (label: string) =>
      [
        label === wanted,
        label.startsWith(wanted),
        label.includes(wanted),
        wanted.startsWith(`${label} `),
        true,
      ].indexOf(true);
    return entries
      .map(({ place, labels }) => ({ place, rank: Math.min(...labels.map(rank)) }))
      .filter(({ rank }) => rank < 4)
      .sort((a, b) => a.rank - b.rank || (b.place.people ?? 0) - (a.place.people ?? 0))
      .map(({ place }) => place);
  }

  function show(open: boolean): void {
    const options = matches.map((place, position) => {
      const attributes = { id: `match-${position}`, role: "option", "aria-selected": String(position === active) };
      const option = html("li", attributes, html("bdi", {}, place.name), html("small", {}, about(place)));
      option.onclick = () => take(place);
      return option;
    });
    list.replaceChildren(...(options.length ? options : [html("li", {}, "No place has that name.")]));
    list.hidden = !open;
    input.setAttribute("aria-expanded", String(open));
    input.setAttribute("aria-activedescendant", open && matches.length ? `match-${active}` : "");
  }

  function take(place: Place): void {
    [input.value, matches] = ["", []];
    show(false);
    explorer.select(place);
    // On a phone the place's pane is below the map.
    if (byId("place-pane").offsetTop > byId("map-pane").offsetTop) byId("place-pane").scrollIntoView();
  }

  input.oninput = () => {
    const wanted = folded(input.value);
    [matches, active] = [wanted ? find(wanted).slice(0, MOST_MATCHES) : [], 0];
    show(wanted !== "");
  };
  input.onblur = () => show(false);
  list.onmousedown = (event) => event.preventDefault(); // or the list would close before the click
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") show(false);
    if (!matches.length || event.isComposing) return;
    if (event.key === "Enter") take(matches[active]);
    if (!step) return;
    event.preventDefault();
    active = (active + step + matches.length) % matches.length;
    show(true);
  };
}
