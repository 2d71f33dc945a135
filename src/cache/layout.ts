import fs from "node:fs";
import path from "node:path";
import { setImmediate } from "node:timers/promises";
import { statQuietly } from "../disk/stat.js";
import { sha256 } from "../request/hash.js";

/** Blobs are named by the digest of their content. */
export type BlobArea = "data" | "resources";
export type Area = BlobArea | "records" | "ledgers";
export const AREAS: readonly Area[] = ["data", "resources", "records", "ledgers"];

export interface CacheFile {
  area: Area;
  key: string;
  size: number;
  usedAt: number;
}

function namesIn(folder: string, pattern: RegExp, kind: "isFile" | "isDirectory"): string[] {
  try {
    const items = fs.readdirSync(folder, { withFileTypes: true });
    return items.filter((item) => item[kind]() && pattern.test(item.name)).map((item) => item.name);
  } catch {
    return [];
  }
}

/** Where the cache's files are. The folder's name carries the version of everything in it. */
export class Layout {
  readonly root: string;
  readonly scratch: string;
  readonly usageFile: string;

  constructor(cacheDir: string) {
    this.root = path.join(cacheDir, "glide-v1");
    this.scratch = path.join(this.root, "tmp");
    this.usageFile = path.join(this.root, "usage");
  }

  fileOf(area: Area, key: string): string {
    return `${this.root}${path.sep}${area}${path.sep}${key.slice(0, 2)}${path.sep}${key}`;
  }

  *folders(): Generator<{ area: Area; folder: string }> {
    for (const area of AREAS) {
      for (const prefix of namesIn(path.join(this.root, area), /^[\da-f]{2}$/, "isDirectory")) {
        yield { area, folder: path.join(this.root, area, prefix) };
      }
    }
  }

  /** The cache's own files and no others. */
  async list(): Promise<CacheFile[]> {
    const files: CacheFile[] = [];
    let lastPause = performance.now();
    for (const { area, folder } of this.folders()) {
      for (const key of namesIn(folder, /^[\da-f]{64}$/, "isFile")) {
        const stats = statQuietly(this.fileOf(area, key));
        if (stats) files.push({ area, key, size: stats.size, usedAt: stats.mtimeMs });
      }
      if (performance.now() - lastPause > 25) {
        await setImmediate();
        lastPause = performance.now();
      }
    }
    return files;
  }
}

const CHECKSUM_LENGTH = 16;

/** A record is one line: a checksum over its key and content, then JSON. */
export function encodeRecord(key: string, value: unknown): string {
  const json = JSON.stringify(value);
  return `${sha256(key + json).slice(0, CHECKSUM_LENGTH)} ${json}`;
}

export function decodeRecord<T>(key: string, line: string): T | undefined {
  const json = line.slice(CHECKSUM_LENGTH + 1);
  return sha256(key + json).slice(0, CHECKSUM_LENGTH) === line.slice(0, CHECKSUM_LENGTH) ? JSON.parse(json) : undefined;
}
