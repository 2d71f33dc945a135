import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished, vi } from "vitest";
import { createGlide } from "../../lib/index.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = path.join(ROOT, "bin", "glide-cli.cjs");

export const until = (condition) => vi.waitUntil(condition, { timeout: 90_000, interval: 10 });

/** A temporary folder with these files, in which to run the command or the library. Objects are written as JSON. */
export function project(files = {}) {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "glide-test-")));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  const file = (name) => path.join(dir, name);
  const write = (name, content) => {
    fs.mkdirSync(path.dirname(file(name)), { recursive: true });
    fs.writeFileSync(
      file(name),
      typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content, null, 2),
    );
  };
  for (const [name, content] of Object.entries(files)) write(name, content);

  const list = (folder = "dist") => {
    const names = fs.existsSync(file(folder)) ? fs.readdirSync(file(folder), { recursive: true }) : [];
    return names
      .filter((name) => fs.statSync(path.join(file(folder), name), { throwIfNoEntry: false })?.isFile())
      .map((name) => name.replaceAll("\\", "/"))
      .sort();
  };

  /** `args` is a list, or a line that is split at spaces. `shell` is a script in which "$@" is the command. */
  const start = (args, { env, shell } = {}) => {
    const command = [process.execPath, CLI, ...(Array.isArray(args) ? args : args.split(" "))];
    const [program, ...rest] = shell ? ["sh", "-c", shell, "sh", ...command] : command;
    const child = spawn(program, rest, { cwd: dir, env: { ...process.env, GLIDE_CACHE_DIR: file(".cache"), ...env } });
    onTestFinished(() => child.kill("SIGKILL"));
    const run = { child, stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"]) {
      child[name].setEncoding("utf8").on("data", (text) => {
        run[name] += text;
      });
    }
    child.stdin.on("error", () => undefined);
    run.done = once(child, "close").then(([code, signal]) => {
      const lines = run.stdout.split("\n").filter(Boolean);
      const finished = lines
        .filter((line) => line.startsWith('{"index"') && line.endsWith("}"))
        .map((line) => JSON.parse(line));
      const results = finished.toSorted((a, b) => a.index - b.index || a.variant - b.variant);
      const outcomes = results.map((result) => result.error?.code ?? result.dataSource);
      return { ...run, code: code ?? 128 + os.constants.signals[signal], lines, finished, results, outcomes };
    });
    return run;
  };
  const run = (args, { input, ...options } = {}) => {
    const started = start(args, options);
    started.child.stdin.end(
      Array.isArray(input)
        ? `${input.map((line) => (typeof line === "string" ? line : JSON.stringify(line))).join("\n")}\n`
        : input,
    );
    return started.done;
  };
  return {
    dir,
    file,
    write,
    list,
    start,
    run,
    fetch: (args = [], options = {}) =>
      run(["fetch", "--json", ...(Array.isArray(args) ? args : args.split(" "))], options),
    read: (name) => fs.readFileSync(file(name)),
    remove: (...names) => {
      for (const name of names) fs.rmSync(file(name), { recursive: true });
    },
    contents: (folder = "dist") =>
      Object.fromEntries(list(folder).map((name) => [name, fs.readFileSync(path.join(file(folder), name), "base64")])),
    async glide(settings = {}) {
      const glide = await createGlide({ cacheDir: file(".cache"), onWarning: () => undefined, ...settings });
      onTestFinished(() => glide.close());
      return glide;
    },
  };
}

export async function collect(results) {
  const all = [];
  for await (const result of results) all.push(result);
  return all;
}

/** Notes each decode, by the length of the bytes. */
export function decodeCounter() {
  const decodes = [];
  const module = {
    registerComponents: ({ decoders }) =>
      decoders.prepend({ name: "counter", decode: (data) => void decodes.push(data.length) }),
  };
  return { decodes, modules: [module] };
}
