/** What the reader has chosen. It is kept in the address, so that a link opens on the same view. */

import { course } from "./estimates";
import { type Measure, measuresOf } from "./measures";
import type { Level, Place, Report, Topic } from "./payload";

export interface Choice {
  topic?: string;
  measure?: string;
  level?: string;
  place?: string;
  date?: string;
}

/** A choice, with the defaults filled in. `date` stays unset until the reader picks one. */
export interface View {
  topic: Topic;
  measures: Measure[];
  measure: Measure;
  level: Level;
  /** Those of the level. */
  places: Place[];
  place: Place;
  date?: string;
}

const KEYS = ["place", "level", "topic", "measure", "date"] as const;

export class Explorer {
  /** Those that can be mapped, or else the whole area alone. */
  readonly levels: Level[];
  view: View;
  private choice: Choice = {};
  private readonly measures: Map<Topic, Measure[]>;
  private readonly byLevel = new Map<Level, Place[]>();
  private readonly listeners: ((view: View) => void)[] = [];

  constructor(readonly report: Report) {
    this.measures = new Map(report.topics.map((topic) => [topic, measuresOf(topic, report.places)]));
    for (const level of new Set(report.places.map((place) => place.level))) {
      const own = report.places.filter((place) => place.level === level);
      this.byLevel.set(level, own);
    }
    const levels = [...this.byLevel.keys()];
    this.levels = levels.length > 1 ? levels.filter((level) => level !== "total") : levels;
    this.choice = addressed(location.hash) ?? {};
    this.view = this.resolve();
  }

  /** The listener is called now, and after every change. */
  watch(listener: (view: View) => void): void {
    this.listeners.push(listener);
    listener(this.view);
  }

  choose(change: Choice): void {
    this.choice = { ...this.choice, ...change };
    this.view = this.resolve();
    for (const listener of this.listeners) listener(this.view);
  }

  /** With no place, the whole area. */
  select(place?: Place): void {
    const level = place && place.level !== "total" ? place.level : this.view.level;
    this.choose({ place: place?.id, level });
  }

  /** Take the choice in an address's `hash`. False if that holds none, as when it names a section. */
  follow(hash: string): boolean {
    const choice = addressed(hash);
    if (choice) this.choose({ ...(choice.place && { level: undefined }), ...choice });
    return choice !== undefined;
  }

  /** The part of an address that leads to this view, or to the like with some changes. */
  address(change: Choice = {}): string {
    const choice = { ...this.choice, ...change };
    return `#${new URLSearchParams(KEYS.flatMap((key) => (choice[key] ? [[key, choice[key]]] : [])))}`;
  }

  /** A place that the address asks for and the report lacks. */
  get unknown(): string | undefined {
    return this.named() ? undefined : this.choice.place;
  }

  private resolve(): View {
    const { topics } = this.report;
    const topic = topics.find((each) => each.title === this.choice.topic) ?? topics[0];
    const measures = this.measures.get(topic) ?? [];
    const keyed = (key?: string) => measures.find((each) => each.key === key);
    const alone = this.report.places.length === 1 ? keyed("field") : undefined; // a mesh that has no regions
    const measure = keyed(this.choice.measure) ?? keyed(topic.opens) ?? alone ?? keyed("rate") ?? measures[0];
    const named = this.named();
    const wanted = named && named.level !== "total" ? named.level : this.choice.level;
    const level = this.levels.find((each) => each === wanted) ?? this.levels[this.levels.length - 1];
    const places = this.byLevel.get(level) ?? [];
    return { topic, measures, measure, level, places, place: named ?? this.usual(topic), date: this.choice.date };
  }

  /** By its id, or else by its name. */
  private named(): Place | undefined {
    const { place: label, level } = this.choice;
    if (!label) return undefined;
    const byId = this.report.places.filter((place) => place.id === label);
    const found = byId.length ? byId : this.report.places.filter((place) => same(place.name, label));
    return found.find((place) => place.level === level) ?? found.at(-1);
  }

  /** The whole area, or else the place with the most. */
  private usual(topic: Topic): Place {
    const { places } = this.report;
    if (places[0].level === "total") return places[0];
    const data = topic.layers.find((layer) => layer.role === "data");
    const sums = places.map((place) => course(data, place).reduce((sum, each) => sum + each.value, 0));
    return places[sums.indexOf(Math.max(...sums))];
  }
}

const same = (a: string, b: string) => a.toLowerCase() === b.toLowerCase();

function addressed(hash: string): Choice | undefined {
  const given = new URLSearchParams(hash.slice(1));
  const entries = KEYS.filter((key) => given.has(key)).map((key) => [key, given.get(key)]);
  return entries.length ? Object.fromEntries(entries) : undefined;
}
