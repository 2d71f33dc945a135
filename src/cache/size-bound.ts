import fs from "node:fs";
import { removeQuietly, writeAtomically } from "../disk/atomic.js";
import type { Area, CacheFile, Layout } from "./layout.js";

const EVICTION_ORDER: Record<Area, number> = { data: 0, resources: 0, records: 1, ledgers: 2 };
/** Evicting below the bound leaves room, so that the cache is not listed again at the next write. */
const LOW_WATER = 0.9;
const LONGEST_USAGE_FILE = 32_000;

export interface Removed {
  files: number;
  bytes: number;
}

/**
 * Keeps the cache within its size without listing it on every run.
 *
 * The usage file holds the size at the last listing (`=N`) and then the changes that processes appended.
 * A process books room before it writes and returns the rest when it ends, so a kill never makes the sum too low.
 */
export class SizeBound {
  #booked = 0;
  #evicting?: Promise<unknown>;

  constructor(
    private readonly layout: Layout,
    private readonly maxBytes: number,
  ) {}

  /** False if something of this size should not be stored at all. */
  admit(bytes: number): boolean {
    if (bytes > this.maxBytes * LOW_WATER) return false;
    if (bytes > this.#booked) {
      const room = Math.ceil(Math.max(bytes, Math.min(this.maxBytes / 50, 16e6)));
      fs.mkdirSync(this.layout.root, { recursive: true });
      fs.appendFileSync(this.layout.usageFile, `${room}\n`);
      this.#booked += room;
      if (!this.#evicting && this.#needsListing()) this.#evictSoon();
    }
    this.#booked -= bytes;
    return true;
  }

  /** Returns unused room, and leaves the cache within its bound. */
  async settle(): Promise<void> {
    await this.#evicting;
    if (!fs.existsSync(this.layout.root)) return;
    if (this.#booked > 0) fs.appendFileSync(this.layout.usageFile, `${-this.#booked}\n`);
    this.#booked = 0;
    if (this.#needsListing()) await this.evict();
  }

  /** Lists the cache and, if it is fuller than `threshold`, removes what was used least recently. */
  async evict(threshold: number = this.maxBytes): Promise<Removed> {
    this.#booked = 0;
    const counted = this.#readUsage().length;
    const files = await this.layout.list();
    let total = files.reduce((sum, file) => sum + file.size, 0);
    const removed: Removed = { files: 0, bytes: 0 };
    for (const { area, key, size } of total > threshold ? files.sort(byEvictionOrder) : []) {
      // Records are worth far more than the room they would leave.
      if (total <= this.maxBytes * (EVICTION_ORDER[area] === 0 ? LOW_WATER : 0.97)) break;
      total -= size;
      if (!removeQuietly(this.layout.fileOf(area, key))) continue;
      removed.files++;
      removed.bytes += size;
    }
    const bookedMeanwhile = this.#readUsage().slice(counted);
    writeAtomically(this.layout.usageFile, `=${total}\n${bookedMeanwhile}`, this.layout.scratch);
    return removed;
  }

  #evictSoon(): void {
    // A failure here shows again, and is reported, in `settle`.
    this.#evicting = Promise.resolve()
      .then(() => this.evict(this.maxBytes * LOW_WATER))
      .catch(() => undefined)
      .finally(() => {
        this.#evicting = undefined;
      });
  }

  #readUsage(): string {
    try {
      return fs.readFileSync(this.layout.usageFile, "latin1");
    } catch {
      return "";
    }
  }

  #needsListing(): boolean {
    const usage = this.#readUsage();
    if (usage.length > LONGEST_USAGE_FILE || !/^=(-?\d+\n)+$/.test(usage)) return true;
    return (
      usage
        .slice(1)
        .split("\n")
        .reduce((sum, line) => sum + Number(line), 0) > this.maxBytes
    );
  }
}

function byEvictionOrder(a: CacheFile, b: CacheFile): number {
  return EVICTION_ORDER[a.area] - EVICTION_ORDER[b.area] || a.usedAt - b.usedAt;
}
