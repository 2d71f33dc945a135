import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { BLUE, JPEG, jpegNumber, look, near, RED, solid, textured } from "../support/images.js";
import { collect, decodeCounter, project } from "../support/project.js";
import { serve } from "../support/server.js";

const blobs = (p, area) => p.list(`.cache/glide-v1/${area}`);
const info = async (p) => JSON.parse((await p.run("cache info --json")).stdout);
const photo = await textured(900, 600).jpeg().toBuffer();

test("a second run rewrites nothing, loads neither sharp nor got, and reads no image", async () => {
  const spy = `
    const fs = require("fs"), { readFileSync } = fs, read = [];
    fs.readFileSync = (file, ...rest) => (read.push(String(file)), readFileSync(file, ...rest));
    process.on("exit", () => fs.writeFileSync("seen", [...read, ...Object.keys(require.cache)].join("\\n")));`;
  const server = await serve();
  const p = project({ "a.jpg": photo, "spy.cjs": spy });
  const args = `a.jpg ${server.url()} --width 10,20`;
  const heavy = /sharp.dist|got.dist|bullmq|ioredis|\.jpg$|resources/m;
  await p.fetch(args, { env: { NODE_OPTIONS: "--require ./spy.cjs" } });
  expect(String(p.read("seen"))).toMatch(/^(?=.*sharp.dist)(?=.*got.dist)(?=.*a\.jpg)(?!.*bullmq)/s);
  const { results } = await p.fetch(args, { env: { NODE_OPTIONS: "--require ./spy.cjs" } });
  expect(results).toMatchObject(Array(4).fill({ dataSource: "resourceCache", written: false }));
  expect(String(p.read("seen"))).not.toMatch(heavy);
  expect(server.requests).toHaveLength(1);
});

test("a deleted or altered output is restored from the cache", async () => {
  const p = project({ "a.jpg": JPEG });
  await p.fetch("a.jpg --width 10,20");
  const right = p.contents();
  p.remove("dist/a-10w.jpg");
  p.write("dist/a-20w.jpg", Buffer.alloc(p.read("dist/a-20w.jpg").length));
  expect((await p.fetch("a.jpg --width 10,20")).results).toMatchObject(
    Array(2).fill({ dataSource: "resourceCache", written: true }),
  );
  expect(p.contents()).toEqual(right);
});

test("a changed file is noticed even with its size and date put back", async () => {
  const [red, blue] = await Promise.all(
    [RED, BLUE].map((color) => solid(color).png({ compressionLevel: 0 }).toBuffer()),
  );
  const p = project();
  for (const [content, color] of [
    [red, RED],
    [blue, BLUE],
  ]) {
    p.write("a.png", content);
    fs.utimesSync(p.file("a.png"), 1e9, 1e9);
    await p.fetch("a.png --width 10");
    expect((await look(p.file("dist/a-10w.png"))).middle).toEqual(near(color));
  }
});

test("a cache restored into another checkout hits, until the signature or an overlay changes", async () => {
  const files = { "a.jpg": JPEG, "mark.png": await solid(RED, 4, 4).png().toBuffer() };
  const [first, second] = [project(files), project(files)];
  const args = "a.jpg --width 20 --transforms overlay:mark.png";
  await first.fetch(args);
  fs.cpSync(first.file(".cache"), second.file(".cache"), { recursive: true });
  expect((await second.fetch(args)).outcomes).toEqual(["resourceCache"]);
  expect((await second.fetch(`${args} --signature 2`)).outcomes).toEqual(["local"]);
  second.write("mark.png", await solid(BLUE, 4, 4).png().toBuffer());
  expect((await second.fetch(args)).outcomes).toEqual(["local"]);
});

test.each([
  ["all", [1, 1, "resourceCache"], [0, 1, "resourceCache"]],
  ["automatic", [1, 0, "dataCache"], [0, 1, "resourceCache"]],
  ["data", [1, 0, "dataCache"], [1, 0, "dataCache"]],
  ["resource", [0, 1, "resourceCache"], [0, 1, "resourceCache"]],
  ["none", [0, 0, "remote"], [0, 0, "local"]],
])("the strategy %s stores what it says", async (strategy, remote, local) => {
  const server = await serve();
  for (const [model, expected] of [
    [server.url(), remote],
    ["a.jpg", local],
  ]) {
    const p = project({ "a.jpg": JPEG });
    await p.fetch(`${model} --width 10 --disk-cache-strategy ${strategy}`);
    p.remove("dist");
    const { outcomes } = await p.fetch(`${model} --width 10 --disk-cache-strategy ${strategy}`);
    expect([blobs(p, "data").length, blobs(p, "resources").length, ...outcomes]).toEqual(expected);
  }
});

test("one decode serves all the sizes and formats of a model, across entries", async () => {
  const p = project({ "a.jpg": photo });
  const { decodes, modules } = decodeCounter();
  const entries = [
    { width: [300, 100], format: ["webp", "jpeg"], preview: "thumbhash" },
    { width: 50, height: 50, fit: "circleCrop" },
    {},
  ];
  const results = await collect(
    (await p.glide({ modules })).fetch(
      entries.map((each) => ({ model: p.file("a.jpg"), ...each })),
      { out: p.file("dist") },
    ),
  );
  expect([results.filter((result) => result.status === "ok").length, decodes.length]).toEqual([6, 1]);
});

test("bytes are the same at any concurrency and from a partly evicted cache, and adding a size remakes nothing", async () => {
  const p = project({ "a.jpg": photo, "b.jpg": jpegNumber(1) });
  const args = "a.jpg b.jpg --width 400,190,90 --format jpeg,avif --effort 0";
  await p.fetch(`${args} --concurrency 1`);
  const first = p.contents();
  p.remove(
    "dist",
    ...blobs(p, "resources")
      .filter((_, at) => at % 2)
      .map((name) => `.cache/glide-v1/resources/${name}`),
  );
  expect((await p.fetch(`${args} --concurrency 8`)).outcomes).toEqual(
    expect.arrayContaining(["local", "resourceCache"]),
  );
  expect(p.contents()).toEqual(first);
  const { results } = await p.fetch("a.jpg --width 800,400,190,90 --format jpeg");
  expect(results.map((result) => result.written)).toEqual([true, false, false, false]);
});

test("a request that two lines make in different company is written in one way", async () => {
  const p = project({ "a.jpg": photo });
  const input = [
    { model: "a.jpg", width: [400, 90] },
    { model: "a.jpg", width: 90 },
  ];
  const { results } = await p.fetch([], { input });
  expect(results.filter((result) => result.written)).toHaveLength(2);
  expect((await p.fetch([], { input })).results.filter((result) => result.written)).toEqual([]);
});

test.each(["data", "resources", "records", "ledgers"])("damaged %s are a miss, and are replaced", async (area) => {
  const server = await serve();
  const p = project();
  await p.fetch(`${server.url()} --width 10`);
  const right = p.contents();
  for (const name of blobs(p, area)) p.write(`.cache/glide-v1/${area}/${name}`, "damaged");
  p.remove("dist");
  expect((await p.fetch(`${server.url()} --width 10,20`)).code).toBe(0);
  expect(Object.keys(p.contents())).toEqual(expect.arrayContaining(Object.keys(right)));
  expect(server.requests).toHaveLength(area === "data" || area === "records" ? 2 : 1);
  for (const name of p.list()) expect((await look(p.file(`dist/${name}`))).format).toBe("jpeg");
});

describe("size", () => {
  const files = Object.fromEntries(
    Array.from({ length: 12 }, (_, at) => [`p/${at}.jpg`, Buffer.concat([jpegNumber(at), Buffer.alloc(50_000)])]),
  );

  test("a batch larger than the cache keeps to the bound, and still resumes", async () => {
    const p = project(files);
    await p.fetch("p --cache-size 200kB");
    const { bytes, resources } = await info(p);
    expect([bytes <= 200_000, resources.files > 0]).toEqual([true, true]);
    expect((await p.fetch("p --cache-size 200kB")).outcomes).toEqual(Array(12).fill("resourceCache"));
  });

  test("the least recently used goes first", async () => {
    const p = project(files);
    for (const name of [0, 1, 2, 0, 3]) await p.fetch(`p/${name}.jpg --cache-size 190kB`);
    p.remove("dist");
    expect((await p.fetch("p/0.jpg p/1.jpg p/3.jpg")).outcomes).toEqual(["resourceCache", "local", "resourceCache"]);
  });

  test("verify, prune and clear remove the cache's own files and no others", async () => {
    const strangers = {
      ".cache/notes.txt": "x",
      ".cache/glide-v1/resources/ab/mine.txt": "x",
      ".cache/glide-v1/tmp/mine.tmp": "x",
    };
    const p = project({ ...files, ...strangers });
    await p.fetch("p");
    p.write(`.cache/glide-v1/resources/${blobs(p, "resources").find((name) => !name.endsWith("txt"))}`, "damaged");
    expect((await p.run("cache verify")).stdout).toContain("removed 1 damaged file");
    await p.run("cache prune --cache-size 130kB --older-than 1h");
    expect((await info(p)).resources.files).toBe(2);
    await p.run("cache clear");
    expect(p.list(".cache").map((name) => `.cache/${name}`)).toEqual(Object.keys(strangers).sort());
  });
});

test("two sources with equal bytes and other sizes each keep their own outputs", async () => {
  const photo = await textured(800, 600).jpeg().toBuffer();
  const p = project({
    "a.jpg": photo,
    "b.jpg": photo,
    "m.json": [
      { model: "a.jpg", width: [100, 400] },
      { model: "b.jpg", width: 100 },
    ],
  });
  await p.fetch("m.json");
  expect((await p.fetch("m.json")).results.map((result) => result.written)).toEqual([false, false, false]);
});
