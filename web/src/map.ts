/** The map: each place in its measure's colour, or the field beneath their borders. */

import { select } from "d3-selection";
import { zoom, zoomIdentity } from "d3-zoom";
import { type Colours, coloursOf, MISSING } from "./colours";
import { byId, html, onNewWidth, svg, swatch } from "./dom";
import { paint } from "./field";
import { named, neighbour, outline, type Point, spot } from "./geometry";
import { dateOf, type Measure } from "./measures";
import type { Geography, Place } from "./payload";
import type { Explorer, View } from "./view";
import { described } from "./words";

const MOST_HEIGHT = 540;
const MARGIN = 4;
const SMALL_PLACES = 100;
const CROWDED = 1000;
const ARROWS: Record<string, Point> = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class PlaceMap {
  private readonly box = byId("map");
  private readonly drawing = byId<SVGSVGElement>("shapes");
  private readonly hover = byId("hover");
  private readonly shapes = svg("g");
  private readonly marks = ["pointed", "halo", "chosen"].map((kind) => svg("path", { class: kind }));
  private readonly moved = svg("g", {}, this.shapes, ...this.marks);
  private readonly names = svg("g", { "aria-hidden": "true" });
  private readonly zoom = zoom<SVGSVGElement, unknown>().scaleExtent([1, 40]).clickDistance(4);
  private transform = zoomIdentity;
  private size: Point = [0, 0];
  private paths = new Map<Element, Place>();
  private largest: Place[] = [];
  private shown?: { places: Place[]; measure: Measure; colours: Colours; place: Place };

  constructor(
    private readonly explorer: Explorer,
    private readonly map: Geography,
  ) {
    this.drawing.append(this.moved, this.names);
    this.listen();
    this.fit();
    explorer.watch((view) => this.show(view));
    onNewWidth(this.box, () => {
      this.fit();
      this.show(explorer.view);
    });
  }

  private listen(): void {
    const drawing = select(this.drawing);
    // A plain wheel or one finger scrolls the page, until the map has been enlarged.
    this.zoom.filter(
      (event) => event.ctrlKey || event.touches?.length > 1 || (event.type !== "wheel" && this.transform.k > 1),
    );
    this.zoom.on("zoom", (event) => {
      this.transform = event.transform;
      this.place();
    });
    drawing.call(this.zoom).on("dblclick.zoom", null);
    byId("zoom-in").onclick = () => this.zoom.scaleBy(drawing, 2, this.focus());
    byId("zoom-out").onclick = () => this.zoom.scaleBy(drawing, 0.5);
    this.drawing.onclick = (event) => this.explorer.select(this.paths.get(event.target as Element));
    this.drawing.onpointermove = (event) => this.point(this.paths.get(event.target as Element), event);
    this.drawing.onpointerleave = (event) => this.point(undefined, event);
    this.drawing.onkeydown = (event) => {
      const { places, place } = this.explorer.view;
      if (event.key === "Escape") this.explorer.select();
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      const next = places.includes(place) ? neighbour(this.map, places, place, ARROWS[event.key]) : this.largest[0];
      if (next) this.explorer.select(next);
    };
  }

  private fit(): void {
    const width = this.box.clientWidth;
    this.size = [width, Math.round(Math.min((width * this.map.height) / this.map.width + 2 * MARGIN, MOST_HEIGHT))];
    this.box.style.aspectRatio = this.size.join("/");
    this.drawing.setAttribute("viewBox", `0 0 ${this.size.join(" ")}`);
    const extent: [Point, Point] = [[0, 0], this.size];
    this.zoom.extent(extent).translateExtent(extent);
  }

  private show({ places, measure, place, date }: View): void {
    const before = this.shown;
    const alike = before?.places === places && before.measure === measure;
    const colours = alike ? before.colours : coloursOf(measure, places);
    this.shown = { places, measure, colours, place };
    if (before?.places !== places) this.outline(places);

    const day = dateOf(measure, date);
    let missing = false;
    for (const [path, own] of this.paths) {
      const found = measure.at(day, own);
      missing ||= !found && !measure.field;
      path.setAttribute("fill", found ? colours.of(found.value) : measure.field ? "none" : MISSING);
    }
    for (const mark of this.marks.slice(1)) mark.setAttribute("d", outline(this.map, place));
    byId("map-title").replaceChildren(measure.title, html("small", {}, measure.when(day)));
    const legend = colours.legend(Math.min(this.size[0], 340));
    byId("legend").replaceChildren(legend, missing ? swatch("no figure", MISSING) : "");
    if (before?.place !== place) this.bringIntoSight(place);
    this.place();
  }

  private outline(places: Place[]): void {
    const path = (place: Place) => svg("path", { d: outline(this.map, place), "data-id": place.id });
    this.paths = new Map(places.map((place) => [path(place), place]));
    this.shapes.replaceChildren(...this.paths.keys());
    this.shapes.classList.toggle("crowded", places.length > CROWDED);
    this.largest = places.toSorted((a, b) => (b.people ?? 0) - (a.people ?? 0));
  }

  /** From the map's units to pixels. */
  private placing(transform = this.transform) {
    const [width, height] = this.size;
    const scale = Math.min((width - 2 * MARGIN) / this.map.width, (height - 2 * MARGIN) / this.map.height);
    const [x, y] = transform.apply([(width - scale * this.map.width) / 2, (height - scale * this.map.height) / 2]);
    return { scale: scale * transform.k, x, y };
  }

  private pixel(place: Place, { scale, x, y } = this.placing()): Point {
    const [east, south] = spot(this.map, place);
    return [x + scale * east, y + scale * south];
  }

  /** Where the chosen place is, if it is on the map. */
  private focus(): Point | undefined {
    const at = this.pixel(this.explorer.view.place);
    return Number.isNaN(at[0]) ? undefined : at;
  }

  private bringIntoSight(place: Place): void {
    if (!this.pixel(place).some((at, axis) => at < 0 || at > this.size[axis])) return;
    this.zoom.translateTo(select(this.drawing), ...this.pixel(place, this.placing(zoomIdentity)));
  }

  /** All that moves when the map is enlarged. */
  private place(): void {
    if (!this.shown) return;
    const { measure, colours, place } = this.shown;
    const { scale, x, y } = this.placing();
    this.moved.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
    const names = named([place, ...this.largest], (each) => this.pixel(each), this.size);
    const lift = (each: Place) => (each === place && this.paths.size > SMALL_PLACES ? 17 : 0); // or it hides the place
    this.names.replaceChildren(...names.map(([each, [x, y]]) => svg("text", { x, y: y - lift(each) }, each.name)));

    const canvas = byId<HTMLCanvasElement>("field");
    canvas.hidden = !measure.field;
    if (!measure.field || !this.map.mesh || !this.size[0]) return;
    const fine = Math.min(devicePixelRatio, 2);
    [canvas.width, canvas.height] = this.size.map((pixels) => Math.round(fine * pixels));
    const { shape, numbers } = measure.field.values;
    const first = shape[1] * measure.dates.indexOf(dateOf(measure, this.explorer.view.date));
    const at = { scale: fine * scale, x: fine * x, y: fine * y };
    paint(canvas, this.map.mesh, numbers.subarray(first, first + shape[1]), colours, at);
  }

  private point(place: Place | undefined, { offsetX, offsetY }: PointerEvent): void {
    this.hover.hidden = !place;
    this.marks[0].setAttribute("d", place ? outline(this.map, place) : "");
    if (!place) return;
    const { measure, measures, date } = this.explorer.view;
    const told = [...new Set([measure, measures[0]])].filter((each) => !each.field);
    const line = (each: Measure) =>
      html("div", {}, `${each.label}: ${described(each.at(dateOf(each, date), place), each.format)}`);
    this.hover.replaceChildren(html("b", { dir: "auto" }, place.name), ...told.map(line));
    const left = Math.max(0, Math.min(offsetX + 14, this.size[0] - this.hover.offsetWidth));
    Object.assign(this.hover.style, { left: `${left}px`, top: `${offsetY + 18}px` });
  }
}
