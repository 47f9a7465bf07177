/** All that can be mapped and tabulated of a topic. */

import { type Estimate, estimate, layersOf, scaled } from "./estimates";
import type { Field, Layer, Place, Role, Scale, Topic } from "./payload";
import * as words from "./words";

export interface Measure {
  key: string;
  label: string;
  /** Of its map. */
  title: string;
  about: string;
  dates: string[];
  scale: Scale;
  format: words.Format;
  /** A date in words. */
  when(date: string): string;
  at(date: string, place: Place): Estimate | undefined;
  layer?: Layer;
  field?: Field;
}

const PLAIN: Scale = { centre: null, limits: null, logarithmic: false, percent: false, higher_is_better: false };
const DAY = 86_400_000;
const FEWEST_FOR_A_CHANGE = 10;

export function measuresOf(topic: Topic, places: Place[]): Measure[] {
  const count = counts(topic);
  const found = count.dates.length ? [count] : [];
  if (found.length && !topic.proportion && places.some((place) => place.people)) found.push(rates(count));
  if (topic.period && layersOf(topic, "forecast").length) found.push(growth(topic, count));
  return [...found, ...layersOf(topic, "measure").map(declared), ...topic.fields.map(densities)];
}

/** The measure's latest date up to the one that is wanted, or its usual one if none is. */
export function dateOf(measure: Measure, wanted: string | undefined): string {
  if (!wanted && measure.layer?.timing === "first") return measure.dates[0];
  return measure.dates.findLast((date) => !wanted || date <= wanted) ?? measure.dates[0];
}

export function countFormat(topic: Topic): words.Format {
  return topic.proportion ? words.proportion : words.whole;
}

/** The estimate of the first of these roles that has one. */
function firstOf(topic: Topic, roles: Role[]): Pick<Measure, "dates" | "at"> {
  const layers = roles.flatMap((role) => layersOf(topic, role));
  return {
    dates: [...new Set(layers.flatMap((layer) => layer.dates))].sort(),
    at(date, place) {
      for (const layer of layers) {
        const found = estimate(layer, date, place);
        if (found) return found;
      }
    },
  };
}

function counts(topic: Topic): Measure {
  const ahead = topic.until && layersOf(topic, "forecast").length;
  return {
    key: "count",
    label: topic.proportion ? "Proportion" : "Count",
    title: topic.title,
    about: ahead && topic.until ? `As reported up to ${words.day(topic.until)}, and then the median forecast.` : "",
    scale: { ...PLAIN, logarithmic: !topic.proportion },
    format: countFormat(topic),
    when: (date) => words.span(date, topic.period),
    ...firstOf(topic, ["forecast", "nowcast", "data", "fit"]),
  };
}

function rates(count: Measure): Measure {
  return {
    ...count,
    key: "rate",
    label: "Per 100,000",
    title: `${count.title} per 100,000 people`,
    scale: PLAIN,
    format: words.plain,
    at(date, place) {
      const found = count.at(date, place);
      return found && place.people ? scaled(found, 100_000 / place.people) : undefined;
    },
  };
}

function growth(topic: Topic, count: Measure): Measure {
  const { dates, at } = firstOf(topic, ["forecast", "fit", "data"]);
  const period = topic.period === "day" ? "week" : topic.period;
  const before = (date: string): string => {
    const days = period === "month" ? new Date(date).getUTCDate() : Number.parseInt(period, 10) || 7;
    return new Date(Date.parse(date) - days * DAY).toISOString().slice(0, 10);
  };
  const earlier = new Map(dates.map((date) => [date, before(date)]));
  const fewest = topic.proportion ? Number.MIN_VALUE : FEWEST_FOR_A_CHANGE;
  const blank = topic.proportion ? "" : ` It is left blank where the earlier one is under ${fewest}.`;
  const compared = dates.filter((date) => dates.includes(before(date)));
  return {
    ...count,
    key: "growth",
    label: "Growth",
    title: `Growth of ${topic.title[0].toLowerCase()}${topic.title.slice(1)}`,
    about: `The change in the model's median since the ${period} before.${blank}`,
    scale: { ...PLAIN, centre: 0, limits: [-0.5, 0.5] },
    format: words.change,
    dates: compared.length ? compared : dates,
    at(date, place) {
      const [now, then] = [at(date, place), at(earlier.get(date) ?? "", place)];
      if (!now || !then || then.value < fewest) return undefined;
      return { role: "measure", date, value: now.value / then.value - 1 };
    },
  };
}

function declared(layer: Layer): Measure {
  const { key, label, about, dates, scale } = layer;
  const format = scale.percent ? words.percent : scale.centre === 1 ? words.twoDecimals : words.plain;
  const when = layer.timing === "all" ? () => "all dates" : words.day;
  const at = (date: string, place: Place) => estimate(layer, date, place);
  return { key, label, title: label, about, dates, scale, format, when, at, layer };
}

function densities(field: Field, position: number): Measure {
  return {
    key: position ? `field-${position}` : "field",
    label: `${field.label} (PDE field)`,
    title: `${field.label} per km²`,
    about: "The solution of the reaction-diffusion model on its mesh, in one typical run.",
    dates: field.dates,
    scale: { ...PLAIN, logarithmic: true },
    format: words.plain,
    when: words.day,
    at: () => undefined,
    field,
  };
}
