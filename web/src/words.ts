/** Numbers, dates and estimates as a reader sees them. They round as the page's fixed tables do. */

import type { Estimate } from "./estimates";
import type { Level, Role } from "./payload";

export type Format = (value: number) => string;

const formatter = (options: Intl.NumberFormatOptions): Format =>
  new Intl.NumberFormat("en-US", { roundingMode: "halfEven", signDisplay: "negative", ...options }).format;

export const whole = formatter({ maximumFractionDigits: 0 });
export const twoDecimals = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const percent = formatter({ style: "percent" });
export const change = formatter({ style: "percent", signDisplay: "exceptZero" });
export const proportion = formatter({ style: "percent", maximumSignificantDigits: 3 });
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });
const small = formatter({ maximumSignificantDigits: 3, maximumFractionDigits: 3, roundingPriority: "lessPrecision" });
export const plain: Format = (value) => (Math.abs(value) >= 100 ? whole : small)(value);

/** Such as "5 Dec 2020". */
export const day = (date: string): string => new Date(date).toUTCString().slice(5, 16).replace(/^0/, "");

/** Such as "week to 5 Dec 2020". */
export function span(date: string, period: string): string {
  return period && period !== "day" ? `${period} to ${day(date)}` : day(date);
}

export const LEVELS: Record<Level, string> = { total: "Whole area", district: "District", region: "Region" };
export const SOURCES: Partial<Record<Role, string>> = {
  data: "reported",
  fit: "fitted",
  nowcast: "nowcast",
  forecast: "forecast",
  past: "forecast",
};

/** The 95% interval, or nothing. */
export function interval({ quantiles }: Estimate, format: Format): string {
  return quantiles ? `${format(quantiles[0])} to ${format(quantiles[4])}` : "";
}

export function described(found: Estimate | undefined, format: Format): string {
  if (!found) return "no figure";
  const range = found.quantiles ? `(95%: ${interval(found, format)})` : "";
  return [format(found.value), SOURCES[found.role], range].filter(Boolean).join(" ");
}
