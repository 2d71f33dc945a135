import { execFileSync } from "node:child_process";
import os from "node:os";
import { parseArgs } from "node:util";
import sharp from "sharp";
import { comparePeers } from "./compare.js";
import { isInstalled, NODE, requireSameSharp } from "./measure.js";
import { measureQueue } from "./queue.js";
import { measureScaling } from "./scaling.js";
import { readPhotos } from "./sources.js";

const PARTS = ["one", "four", "six", "urls", "unchanged", "ci", "start", "streams", "huge", "cores", "queue"];
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "5" }, only: { type: "string", default: `${PARTS}` } },
});
const only = values.only.split(",");
const rounds = Number(values.rounds);
const photos = readPhotos(positionals[0] ?? "../shared/corpus/photos");
if (photos.length === 0 || !(rounds >= 1) || only.some((part) => !PARTS.includes(part))) {
  console.error(`usage: npm run bench -- FOLDER_OF_JPEGS [--rounds 5] [--only ${PARTS}]`);
  process.exit(2);
}
requireSameSharp(sharp.versions.sharp);

const wanted = (part) => only.includes(part);
const node = execFileSync(NODE, ["--version"], { encoding: "utf8" }).trim();
console.log(
  `${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node ${node}, sharp ${sharp.versions.sharp}, ${rounds} rounds`,
);
await comparePeers(photos, rounds, wanted);
await measureScaling(photos, rounds, wanted);
if (wanted("queue")) {
  if (isInstalled("redis-server")) await measureQueue(photos, rounds);
  else console.log("skipped the queue: redis-server is not installed");
}
