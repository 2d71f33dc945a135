// Kills the command again and again while a fifth of the responses are faulty. Its outputs must equal a clean run's.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { painted } from "../test/support/images.js";

const COUNT = 2000;
const MOST_KILLS = 25;
const MOST_RUNS_AFTERWARDS = 8;
const CLI = fileURLToPath(new URL("../bin/glide-cli.cjs", import.meta.url));
const seed = process.argv[2] ?? "1";
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "glide-soak-"));
process.on("exit", () => fs.rmSync(scratch, { recursive: true, force: true }));

/** From 0 to 1. It depends on the seed and the labels alone, so timing cannot change which response is faulty. */
const chance = (...labels) => createHash("sha256").update(`${seed} ${labels}`).digest().readUInt32BE() / 2 ** 32;

const images = [];
for (let number = 0; number < COUNT; number++) {
  const colorAt = (x, y) => [(x * (1 + (number % 7))) & 255, (y + number) & 255, number >> 3];
  images.push(
    await painted(160, 120, colorAt)
      .toFormat(number % 5 ? "jpeg" : "png")
      .toBuffer(),
  );
}

const half = (image) => image.subarray(0, image.length >> 1);
const start = (response, image, then) =>
  response.writeHead(200, { "content-length": image.length }).write(half(image), then);
const FAULTS = {
  reset: (response) => response.socket.resetAndDestroy(),
  silence: () => undefined,
  "broken body": (response, image) => start(response, image, () => response.destroy()),
  "stalled body": (response, image) => start(response, image),
  "cut-off file": (response, image) => response.end(half(image)),
  "login page": (response) =>
    response.writeHead(200, { "content-type": "image/jpeg" }).end("<!doctype html><p>Sign in"),
  "bad gzip": (response, image) => response.writeHead(200, { "content-encoding": "gzip" }).end(image),
  429: (response) => response.writeHead(429, { "retry-after": "0" }).end(),
  500: (response) => response.writeHead(500).end(),
  503: (response) => response.writeHead(503).end(),
};

let faultRate = 0;
const asked = new Map();
const served = { all: 0, faulty: 0 };
const server = http.createServer(({ url }, response) => {
  const image = images[Number(/\d+/.exec(url))];
  const turn = asked.get(url) ?? 0;
  asked.set(url, turn + 1);
  const faults = Object.values(FAULTS);
  const fault = faults[Math.floor((chance(url, turn) / faultRate) * faults.length)];
  served.all++;
  if (fault) served.faulty++;
  if (fault) fault(response, image);
  else response.writeHead(200, { "cache-control": "max-age=86400" }).end(image);
});
await once(server.listen(0, "127.0.0.1"), "listening");
const list = path.join(scratch, "urls.txt");
fs.writeFileSync(list, images.map((_, number) => `http://127.0.0.1:${server.address().port}/${number}.img\n`).join(""));

async function glide(name, args, killAfter) {
  const env = { ...process.env, NO_PROXY: "127.0.0.1", no_proxy: "127.0.0.1", GLIDE_CACHE_DIR: `${name}-cache` };
  const child = spawn(process.execPath, [CLI, ...args], {
    cwd: scratch,
    env,
    timeout: killAfter,
    killSignal: "SIGKILL",
  });
  const [stdout, stderr, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, "close"),
  ]);
  assert.doesNotMatch(stderr.join(""), /\n\s+at /, "a stack trace");
  return { code, stdout: stdout.join("") };
}

const fetch = (name, killAfter) =>
  glide(
    name,
    ["fetch", list, "--width", "96,48", "--format", "jpeg,webp", "--timeout", "500ms", "--out", name],
    killAfter,
  );

function filesIn(name) {
  const folder = path.join(scratch, name);
  const names = fs.existsSync(folder) ? fs.readdirSync(folder) : [];
  return new Map(names.map((file) => [file, fs.readFileSync(path.join(folder, file), "base64")]));
}

assert.equal((await fetch("clean")).code, 0);
const clean = filesIn("clean");
assert.equal(clean.size, 4 * COUNT);

faultRate = 0.2;
asked.clear();
Object.assign(served, { all: 0, faulty: 0 });
let [runs, kills] = [0, 0];
for (let code; code !== 0; runs++) {
  assert.ok(runs < MOST_KILLS + MOST_RUNS_AFTERWARDS, "the batch never finished");
  ({ code } = await fetch("soaked", runs < MOST_KILLS ? Math.round(300 + 2000 * chance("kill", runs)) : undefined));
  if (code === null) kills++;
  for (const [file, content] of filesIn("soaked"))
    assert.ok(!clean.has(file) || clean.get(file) === content, `${file} is wrong`);
}
assert.deepEqual([...filesIn("soaked").keys()].sort(), [...clean.keys()].sort());
assert.equal(JSON.parse((await glide("soaked", ["cache", "verify", "--json"])).stdout).removed.files, 0);
assert.deepEqual(filesIn("soaked-cache/glide-v1/tmp"), new Map());

const faulty = `${served.faulty} of ${served.all} responses faulty`;
console.log(`seed ${seed}: ${runs} runs, ${kills} killed, ${faulty}; all ${clean.size} outputs equal the clean run's`);
server.close().closeAllConnections();
