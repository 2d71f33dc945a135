import { spawn } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import path from "node:path";
import {
  CLI,
  cost,
  ENVIRONMENT,
  expectFiles,
  inRounds,
  measure,
  NODE,
  printRow,
  remove,
  scratch,
  writeList,
} from "./measure.js";
import { shrunk, writeCopies } from "./sources.js";

const COUNT = 5000;

async function freePort() {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

async function start(program, args, stream, ready) {
  const child = spawn(program, args, { cwd: scratch, env: ENVIRONMENT });
  for (let said = ""; !ready.test(said); ) said += await once(child[stream], "data");
  return child;
}

async function redisFigures(port) {
  const socket = net.connect(port, "127.0.0.1").end("INFO\r\nQUIT\r\n");
  const info = (await socket.toArray()).join("");
  const figure = (name) => Number(new RegExp(`^${name}:([\\d.]+)`, "m").exec(info)[1]);
  return { cpu: figure("used_cpu_sys") + figure("used_cpu_user"), peak: figure("used_memory_peak") };
}

/** Tiny images, so that the difference from a local run is the queue's own cost. */
export async function measureQueue(photos, rounds) {
  const [out, cache, workerCache] = ["out", "cache", "worker-cache"].map((name) => path.join(scratch, name));
  const list = writeList(writeCopies(await shrunk(photos, 64), COUNT, path.join(scratch, "tiny")));
  const port = await freePort();
  const url = `redis://127.0.0.1:${port}`;
  const redis = await start(
    "redis-server",
    ["--port", `${port}`, "--bind", "127.0.0.1", "--save", ""],
    "stdout",
    /Ready/,
  );
  const worker = await start(NODE, [CLI, "worker", "--queue", url, "--cache-dir", workerCache], "stderr", /waiting/);
  const timed =
    (...args) =>
    async () => {
      remove(out, cache, workerCache);
      const run = await measure([
        NODE,
        CLI,
        "fetch",
        list,
        "--width",
        "32",
        "--out",
        out,
        "--cache-dir",
        cache,
        ...args,
      ]);
      expectFiles(out, COUNT);
      return run;
    };
  try {
    const { local, queued } = await inRounds(rounds, { local: timed(), queued: timed("--queue", url) });
    const { cpu, peak } = await redisFigures(port);
    const each = (seconds) => `${((1000 * seconds) / COUNT).toFixed(2)} ms`;
    printRow(
      "5,000 tiny images through Redis and one worker, against a local run",
      `${each(queued.seconds - local.seconds)} more for each (${cost(queued)}; ${cost(local)})`,
    );
    printRow(
      "Of that, Redis itself",
      `${each(cpu / rounds)} of CPU for each, and at most ${Math.round(peak / 1e6)} MB`,
    );
    printRow("Of that, `fetch` itself", `${each(queued.cpuSeconds)} of CPU for each`);
  } finally {
    worker.kill("SIGKILL");
    redis.kill("SIGKILL");
  }
}
