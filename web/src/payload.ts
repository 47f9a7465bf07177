/** The page's data, as spatial_epi/report/explorer/packing.py writes them, and with their arrays unpacked. */

export type Level = "total" | "district" | "region";
export type Role = "data" | "fit" | "nowcast" | "forecast" | "past" | "scenario" | "outcome" | "measure";

/** `index` is its position along the last axis of every layer. */
export interface Place {
  index: number;
  level: Level;
  id: string;
  name: string;
  people?: number;
  district?: string;
}

export interface Scale {
  centre: number | null;
  limits: [number, number] | null;
  logarithmic: boolean;
  percent: boolean;
  higher_is_better: boolean;
}

/** Numbers in row-major order. */
export interface Block {
  shape: number[];
  numbers: Float32Array;
}

/** `values` are (1 or the five quantiles, dates, places). Dates are ISO texts, which sort as dates do. */
export interface Layer {
  role: Role;
  label: string;
  key: string;
  about: string;
  charted: boolean;
  timing: "first" | "last" | "all";
  scale: Scale;
  dates: string[];
  values: Block;
}

/** `values` are (dates, vertices). */
export interface Field {
  label: string;
  dates: string[];
  values: Block;
}

export interface Topic {
  title: string;
  period: string;
  proportion: boolean;
  opens: string;
  until: string | null;
  layers: Layer[];
  fields: Field[];
}

export interface Mesh {
  points: Block;
  triangles: Block;
}

/** `shapes` says at which ring each place begins, and `rings` at which of the `points` each ring does. */
export interface Geography {
  width: number;
  height: number;
  points: Block;
  rings: Block;
  shapes: Block;
  spots: Block;
  mesh: Mesh | null;
}

export interface Report {
  places: Place[];
  map: Geography | null;
  topics: Topic[];
  thinned: boolean;
}

interface Packed extends Omit<Report, "topics"> {
  layers: Layer[];
  fields: Field[];
  topics: (Omit<Topic, "layers" | "fields"> & { layers: number[]; fields: number[] })[];
  numbers: string;
}

export async function unpack(text: string): Promise<Report> {
  const blocks: (Block & { offset: number })[] = [];
  const packed: Packed = JSON.parse(text, (_, value) => {
    if (value?.shape) blocks.push(value);
    return value;
  });
  const numbers = await inflate(packed.numbers);
  for (const block of blocks) {
    block.numbers = numbers.subarray(block.offset, block.offset + block.shape.reduce((a, b) => a * b));
  }
  const topics = packed.topics.map((topic) => ({
    ...topic,
    layers: topic.layers.map((index) => packed.layers[index]).filter((layer) => layer.dates.length),
    fields: topic.fields.map((index) => packed.fields[index]),
  }));
  const places = packed.places.map((place, index) => ({ ...place, index }));
  return { places, map: packed.map, topics, thinned: packed.thinned };
}

async function inflate(base64: string): Promise<Float32Array> {
  const text = atob(base64);
  const deflated = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) deflated[index] = text.charCodeAt(index);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 4; plane++) {
    for (let index = 0; index < count; index++) bytes[4 * index + plane] = planes[plane * count + index];
  }
  return new Float32Array(bytes.buffer);
}
