/** Places' outlines, neighbours and names, in the map's units. */

import type { Geography, Place } from "./payload";

export type Point = [number, number];
const MOST_NAMES = 14;
const LETTER = 6.2; // pixels across
const LINE = 26; // pixels down, with room between names

/** As SVG's path data. */
export function outline({ points, rings, shapes }: Geography, { index }: Place): string {
  let path = "";
  for (let ring = shapes.numbers[index]; ring < shapes.numbers[index + 1]; ring++) {
    path += `M${points.numbers.subarray(2 * rings.numbers[ring], 2 * rings.numbers[ring + 1]).join(" ")}Z`;
  }
  return path;
}

/** A point inside the place. */
export function spot({ spots }: Geography, { index }: Place): Point {
  return [spots.numbers[2 * index], spots.numbers[2 * index + 1]];
}

/** The nearest of the places in a direction, favouring those straight ahead. */
export function neighbour(map: Geography, places: Place[], from: Place, [east, south]: Point): Place | undefined {
  const [x, y] = spot(map, from);
  let nearest: Place | undefined;
  let least = Infinity;
  for (const place of places) {
    const [ownX, ownY] = spot(map, place);
    const ahead = (ownX - x) * east + (ownY - y) * south;
    const distance = ahead + 2 * Math.abs((ownX - x) * south - (ownY - y) * east);
    if (ahead > 0 && distance < least) [nearest, least] = [place, distance];
  }
  return nearest;
}

/** The first places whose names fit in a box without touching, and where each name stands. */
export function named(places: Place[], where: (place: Place) => Point, [width, height]: Point): [Place, Point][] {
  const taken: { place: Place; x: number; y: number; half: number }[] = [];
  for (const place of places) {
    const [centre, y] = where(place);
    if (!(centre >= 0 && centre <= width && y >= 0 && y <= height)) continue;
    const half = (LETTER * place.name.length) / 2;
    const x = Math.max(half, Math.min(centre, width - half));
    const touches = taken.some(
      (other) => Math.abs(other.x - x) < other.half + half + 8 && Math.abs(other.y - y) < LINE,
    );
    if (!touches && taken.push({ place, x, y, half }) === MOST_NAMES) break;
  }
  return taken.map(({ place, x, y }) => [place, [x, y]]);
}
