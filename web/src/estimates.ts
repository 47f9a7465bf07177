/** One number from a layer, with its quantiles if it has them. */

import type { Layer, Place, Role, Topic } from "./payload";

export const QUANTILES = ["q0.025", "q0.25", "q0.5", "q0.75", "q0.975"];

/** `value` is the median of any `quantiles`. */
export interface Estimate {
  role: Role;
  date: string;
  value: number;
  quantiles?: number[];
}

export function estimate(layer: Layer | undefined, date: string, place: Place): Estimate | undefined {
  const row = layer ? layer.dates.indexOf(date) : -1;
  if (!layer || row < 0) return undefined;
  const [count, dates, places] = layer.values.shape;
  const at = (quantile: number) => layer.values.numbers[(quantile * dates + row) * places + place.index];
  const value = at(Math.floor(count / 2));
  if (!Number.isFinite(value)) return undefined;
  return { role: layer.role, date, value, quantiles: count > 1 ? QUANTILES.map((_, k) => at(k)) : undefined };
}

/** On all the dates that have one. */
export function course(layer: Layer | undefined, place: Place): Estimate[] {
  return layer?.dates.flatMap((date) => estimate(layer, date, place) ?? []) ?? [];
}

export function layersOf(topic: Topic, role: Role): Layer[] {
  return topic.layers.filter((layer) => layer.role === role);
}

export function scaled(found: Estimate, factor: number): Estimate {
  return { ...found, value: factor * found.value, quantiles: found.quantiles?.map((each) => factor * each) };
}
