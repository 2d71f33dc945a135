import fs from "node:fs";
import path from "node:path";
import { removeLeftovers, removeQuietly } from "../disk/atomic.js";
import { systemCode } from "../request/errors.js";
import { sha256 } from "../request/hash.js";
import { AREAS, type Area, type CacheFile, decodeRecord, type Layout } from "./layout.js";
import { type Removed, SizeBound } from "./size-bound.js";

export interface Usage {
  files: number;
  bytes: number;
}

function sum(files: readonly CacheFile[]): Usage {
  return { files: files.length, bytes: files.reduce((total, file) => total + file.size, 0) };
}

function removeAll(layout: Layout, files: readonly CacheFile[]): Removed {
  for (const { area, key } of files) fs.rmSync(layout.fileOf(area, key), { force: true });
  // Without it, the next run counts afresh.
  if (files.length > 0) removeQuietly(layout.usageFile);
  return sum(files);
}

export async function measure(layout: Layout): Promise<Usage & Record<Area, Usage>> {
  const files = await layout.list();
  const areas = AREAS.map((area) => [area, sum(files.filter((file) => file.area === area))]);
  return { ...sum(files), ...Object.fromEntries(areas) };
}

function isDamaged(layout: Layout, { area, key }: CacheFile): boolean {
  // A ledger is checked line by line when it is read.
  if (area === "ledgers") return false;
  try {
    const content = fs.readFileSync(layout.fileOf(area, key));
    return area === "records" ? decodeRecord(key, content.toString()) === undefined : sha256(content) !== key;
  } catch (error) {
    return systemCode(error) !== "ENOENT";
  }
}

/** Reads every file, and removes those that are damaged. */
export async function verify(layout: Layout): Promise<{ checked: Usage; removed: Removed }> {
  const files = await layout.list();
  return {
    checked: sum(files),
    removed: removeAll(
      layout,
      files.filter((file) => isDamaged(layout, file)),
    ),
  };
}

/** Removes leftovers, what was not used for `maxIdleSeconds`, and whatever is beyond the size. */
export async function prune(layout: Layout, maxBytes: number, maxIdleSeconds?: number): Promise<Removed> {
  if (!fs.existsSync(layout.root)) return { files: 0, bytes: 0 };
  const leftovers = removeLeftovers(layout.scratch);
  const oldest = Date.now() - (maxIdleSeconds ?? Number.POSITIVE_INFINITY) * 1000;
  const idle = removeAll(
    layout,
    (await layout.list()).filter((file) => file.area !== "ledgers" && file.usedAt < oldest),
  );
  const evicted = await new SizeBound(layout, maxBytes).evict();
  return { files: leftovers + idle.files + evicted.files, bytes: idle.bytes + evicted.bytes };
}

export async function clear(layout: Layout): Promise<Removed> {
  const removed = removeAll(layout, await layout.list());
  removeLeftovers(layout.scratch);
  removeQuietly(layout.usageFile);
  const areas = AREAS.map((area) => path.join(layout.root, area));
  for (const folder of [...[...layout.folders()].map((each) => each.folder), ...areas, layout.scratch, layout.root]) {
    try {
      fs.rmdirSync(folder);
    } catch {
      // It holds something that is not the cache's.
    }
  }
  return removed;
}
