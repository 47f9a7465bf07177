/** A field on the mesh, painted on a canvas. It is linear in each triangle, as the model's own solution is. */

import type { Colours } from "./colours";
import type { Mesh } from "./payload";

const SHADES = 256;

/** From the map's units to the canvas's pixels. */
export interface Placing {
  scale: number;
  x: number;
  y: number;
}

export function paint(
  canvas: HTMLCanvasElement,
  mesh: Mesh,
  values: Float32Array,
  colours: Colours,
  at: Placing,
): void {
  const { width, height } = canvas;
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const [low, high] = colours.domain;
  const perLog = (SHADES - 1) / Math.log(high / low);
  const shades = palette((shade) => colours.of(low * Math.exp(shade / perLog)));
  const [points, corners] = [mesh.points.numbers, mesh.triangles.numbers];

  for (let first = 0; first < corners.length; first += 3) {
    const own = [...corners.subarray(first, first + 3)];
    const [xa, xb, xc] = own.map((vertex) => at.x + at.scale * points[2 * vertex]);
    const [ya, yb, yc] = own.map((vertex) => at.y + at.scale * points[2 * vertex + 1]);
    const [ua, ub, uc] = own.map((vertex) => values[vertex]);
    const area = (xb - xa) * (yc - ya) - (xc - xa) * (yb - ya);
    const [left, right] = within(Math.min(xa, xb, xc), Math.max(xa, xb, xc), width);
    const [top, bottom] = within(Math.min(ya, yb, yc), Math.max(ya, yb, yc), height);
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const b = ((x - xa) * (yc - ya) - (xc - xa) * (y - ya)) / area;
        const c = ((xb - xa) * (y - ya) - (x - xa) * (yb - ya)) / area;
        if (!(b >= -1e-9 && c >= -1e-9 && b + c <= 1 + 1e-9)) continue;
        const value = Math.min(Math.max(ua + b * (ub - ua) + c * (uc - ua), low), high);
        pixels[y * width + x] = shades[Math.round(perLog * Math.log(value / low))];
      }
    }
  }
  canvas.getContext("2d")?.putImageData(image, 0, 0);
}

/** The first and last whole pixels. */
function within(low: number, high: number, size: number): [number, number] {
  return [Math.max(Math.ceil(low), 0), Math.min(Math.floor(high), size - 1)];
}

/** From texts like "rgb(1, 2, 3)" to a canvas's own pixels. */
function palette(colour: (shade: number) => string): Uint32Array {
  const bytes = new Uint8Array(4 * SHADES).fill(255);
  for (let shade = 0; shade < SHADES; shade++) bytes.set(colour(shade).match(/\d+/g)?.map(Number) ?? [], 4 * shade);
  return new Uint32Array(bytes.buffer);
}
