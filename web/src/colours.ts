/** A measure's colours, which are the same on all its dates. Both schemes are safe for colour-blind readers. */

import { legend, type ScaleOptions, scale } from "@observablehq/plot";
import type { Measure } from "./measures";
import type { Place } from "./payload";
import { compact } from "./words";

export const MISSING = "#c9c9c9";
const OUTLYING = 0.02; // the share of values that may lie beyond the scale, so that one village does not set it
const FAR_OUT = 20;
const FIELD_DECADES = 4;
const MOST_SAMPLED = 20_000;

export interface Colours {
  of(value: number): string;
  /** The ends of the scale. */
  domain: [number, number];
  legend(width: number): Element;
}

export function coloursOf(measure: Measure, places: Place[]): Colours {
  const values = sample(measure, places);
  const usual = sample(measure, withoutOutliers(measure, places));
  const options = {
    ...(measure.scale.centre === null ? sequential : diverging)(measure, measure.scale.logarithmic ? values : usual),
    clamp: true,
  };
  const [low, high] = options.domain;
  const colour = scale({ color: options });
  const label = (tick: number) => (Math.abs(tick) >= 1000 || measure.field ? compact : measure.format)(tick);
  const beyond = (tick: number) => {
    if (tick === high && values[values.length - 1] > high) return "≥";
    return tick === low && values[0] < low ? "≤" : "";
  };
  return {
    of: (value) => colour.apply(Math.min(Math.max(value, low), high)),
    domain: [low, high],
    legend: (width) =>
      legend({
        color: options,
        width,
        height: 36,
        marginTop: 4,
        marginLeft: 20,
        marginRight: 20,
        ticks: options.ticks,
        tickFormat: (tick: number) => beyond(tick) + label(tick),
      }),
  };
}

type Options = ScaleOptions & { domain: [number, number]; ticks: number[] };

function sequential({ scale: { limits, logarithmic }, field }: Measure, values: Float64Array): Options {
  const scheme = "ylgnbu";
  const most = values[values.length - 1] > 0 ? values[values.length - 1] : 1;
  if (field) {
    const top = Math.ceil(Math.log10(quantile(values, 0.999) || most));
    const ticks = steps(top - FIELD_DECADES, top, FIELD_DECADES).map((power) => 10 ** power);
    return { scheme, type: "log", domain: [ticks[0], 10 ** top], ticks };
  }
  if (logarithmic && most > 30) {
    const top = Math.ceil(Math.log10(most));
    const ticks = [0, ...steps(1, top, top - 1).map((power) => 10 ** power)];
    return { scheme, type: "symlog", domain: [0, 10 ** top], ticks };
  }
  const usual = logarithmic ? most : quantile(values, 1 - OUTLYING);
  const domain = limits ?? [0, rounded(usual > 0 ? usual : most)];
  return { scheme, type: "linear", domain, ticks: steps(...domain, logarithmic && domain[1] < 2 ? 1 : 2) };
}

function diverging(
  { scale: { centre, limits, logarithmic, higher_is_better } }: Measure,
  values: Float64Array,
): Options {
  const pivot = centre ?? 0;
  const ends = [quantile(values, OUTLYING), quantile(values, 1 - OUTLYING)];
  let domain: [number, number];
  if (limits) domain = limits;
  else if (logarithmic) {
    const factor = Math.ceil(10 * Math.min(Math.max(1.2, ends[1] / pivot, pivot / ends[0]), 4)) / 10;
    domain = [pivot / factor, pivot * factor];
  } else {
    const reach = rounded(Math.max(...ends.map((end) => Math.abs(end - pivot))) || 1);
    domain = [pivot - reach, pivot + reach];
  }
  const scheme = higher_is_better ? "rdbu" : "burd";
  return { scheme, type: logarithmic ? "log" : "linear", domain, ticks: [domain[0], pivot, domain[1]] };
}

/** A place with a wrong population, say, is far out on every date. */
function withoutOutliers(measure: Measure, places: Place[]): Place[] {
  const last = measure.dates[measure.dates.length - 1];
  const sizes = places.map((place) => Math.abs(measure.at(last, place)?.value ?? 0));
  const limit = FAR_OUT * quantile(Float64Array.from(sizes).sort(), 0.9);
  return places.filter((_, position) => !limit || sizes[position] <= limit);
}

/** In increasing order. */
function sample(measure: Measure, places: Place[]): Float64Array {
  if (measure.field) return Float64Array.from(measure.field.values.numbers).sort();
  const every = Math.ceil((measure.dates.length * places.length) / MOST_SAMPLED);
  const dates = measure.dates.filter((_, row) => (measure.dates.length - 1 - row) % every === 0);
  const values = dates.flatMap((date) => places.flatMap((place) => measure.at(date, place)?.value ?? []));
  return Float64Array.from(values.length ? values : [measure.scale.centre ?? 0]).sort();
}

const quantile = (sorted: Float64Array, share: number) => sorted[Math.round(share * (sorted.length - 1))];

const steps = (first: number, last: number, count: number) =>
  Array.from({ length: count + 1 }, (_, step) => (step === count ? last : first + ((last - first) * step) / count));

/** Up, to a number whose half is round too. */
function rounded(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 1.2, 1.6, 2, 3, 4, 5, 6, 8].find((step) => step * unit >= value) ?? 10);
}
