// Bundle src/ and its libraries into the Python package, with their licences. With --check, only compare.
import { readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const TARGET = "../spatial_epi/report/templates/explorer.js";

const { outputFiles, metafile } = buildSync({
  entryPoints: ["src/main.ts"],
  bundle: true,
  minify: true,
  target: "es2022",
  legalComments: "none",
  metafile: true,
  write: false,
});

const inputs = Object.entries(Object.values(metafile.outputs)[0].inputs);
const used = inputs.filter(([, input]) => input.bytesInOutput > 0).map(([path]) => path);
const folders = new Set(used.flatMap((path) => path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? []));
const byLicence = new Map();
for (const folder of [...folders].sort()) {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  const licence = readFileSync(`${folder}/LICENSE`, "utf8").trim();
  byLicence.set(licence, [...(byLicence.get(licence) ?? []), `${name} ${version}`]);
}
const notices = [...byLicence].map(([licence, names]) => `${names.join(", ")}\n\n${licence}`);
const head = `/*! Built from web/src by "npm run build". It holds these libraries.\n\n${notices.join("\n\n")}\n*/\n`;
const script = (head + outputFiles[0].text).replaceAll("\r", "");

if (/<\/script|<!--/i.test(script)) throw new Error("The script has text that would end its element in a page.");
if (!process.argv.includes("--check")) writeFileSync(TARGET, script);
else if (readFileSync(TARGET, "utf8") !== script) throw new Error(`${TARGET} is stale. Run "npm run build" in web/.`);
