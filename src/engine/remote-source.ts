import { usesData, usesRecords } from "../cache/policy.js";
import { GlideError } from "../request/errors.js";
import { tooManyBytes } from "../request/limits.js";
import type { DataSource } from "../request/result.js";
import { IMMEDIATE } from "../request/ticket.js";
import type { Freshness, OriginError, SourceLoader } from "../sources/loader.js";
import { now } from "./clock.js";
import type { Engine } from "./engine.js";
import type { Source, SourceRequest } from "./source.js";

/** A stored format: see docs/caching.md. */
interface DownloadRecord {
  digest: string;
  freshness: Freshness;
  /** Milliseconds since 1970. */
  checkedAt: number;
}

/** A URL, or a module's model: fresh from the records, checked with its origin, or downloaded. */
export class RemoteSource implements Source {
  readonly remote = true;
  readonly warnings: string[] = [];
  digest: string | undefined;
  dataSource: DataSource = "dataCache";
  #record?: DownloadRecord;
  #recordIsNew = false;
  #mayStore = true;
  #data?: Buffer;
  /** Why the origin cannot be asked. */
  #outage?: GlideError;
  readonly #leaves: (() => void)[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly request: SourceRequest,
    private readonly key: string,
    private readonly loaders: readonly SourceLoader[],
  ) {}

  recall(): void {
    const { records, memory } = this.engine;
    const { strategy, skipMemory, offline } = this.request.policy;
    const stored = usesRecords(strategy) ? records.readRecord<DownloadRecord>(this.key) : undefined;
    this.#record = stored ?? (skipMemory ? undefined : memory.get<DownloadRecord>(this.key));
    if (this.#record && (offline || this.#isFresh(this.#record))) this.digest = this.#record.digest;
    else if (offline) throw this.#miss();
  }

  async identify(): Promise<void> {
    this.recall();
    if (this.digest) return;
    try {
      await this.#download(this.#record);
    } catch (error) {
      if (!this.#record || (error as OriginError).origin !== "down") throw error;
      this.#outage = error as GlideError;
      this.digest = this.#record.digest;
      this.warnings.push(`used a stale copy: ${this.#outage.message}`);
    }
  }

  async prepare(): Promise<void> {
    if (this.#data || (this.#usesData && this.engine.disk.touchBlob("data", this.digest as string))) return;
    await this.#download();
  }

  async read(): Promise<Buffer> {
    const { disk, settings } = this.engine;
    this.#data ??= this.#usesData ? disk.readBlob("data", this.digest as string) : undefined;
    if (!this.#data) {
      // Damaged or just evicted. This load holds a turn at the cores, so it must not wait behind those that want one.
      this.request.ticket.lift(IMMEDIATE);
      await this.#download();
    }
    if ((this.#data as Buffer).length > settings.maxBytes) throw tooManyBytes(settings.maxBytes);
    return this.#data as Buffer;
  }

  keep(): void {
    const { disk, records, memory } = this.engine;
    const { strategy, skipMemory } = this.request.policy;
    const record = this.#record;
    if (!record || !this.#mayStore) return;
    if (this.#usesData && !disk.touchBlob("data", record.digest) && this.#data)
      disk.writeBlob("data", record.digest, this.#data);
    if (!usesRecords(strategy) || !disk.isWritable) {
      if (!skipMemory) memory.offer(this.key, record, 0, false);
    } else if (this.#recordIsNew) records.writeRecord(this.key, record);
    else records.touchRecord(this.key);
  }

  release(): void {
    for (const leave of this.#leaves.splice(0)) leave();
    this.#data = undefined;
  }

  get #usesData(): boolean {
    return usesData(this.request.policy.strategy, true);
  }

  #isFresh({ checkedAt, freshness }: DownloadRecord): boolean {
    const age = (now() - checkedAt) / 1000;
    // A record from a machine whose clock runs ahead has an unknown age.
    if (age < -60) return false;
    if (checkedAt > this.request.since && age >= 0) return true;
    return !this.engine.settings.refresh && Math.max(0, age) < (this.request.policy.maxAge ?? freshness.lifetime);
  }

  #miss(): GlideError {
    return new GlideError("CACHE_MISS", "not in the cache, and downloads are off (--offline)");
  }

  #forget(): void {
    this.engine.records.removeRecord(this.key);
    this.engine.memory.delete(this.key);
  }

  async #download(known?: DownloadRecord): Promise<void> {
    const { model, policy, ticket, isOverlay } = this.request;
    if (policy.offline) throw this.#miss();
    if (this.#outage) throw this.#outage;
    const request = {
      model,
      loaders: this.loaders,
      headers: policy.headers,
      known: known?.freshness,
      queuesForPixels: !isOverlay,
    };
    const { result, leave } = this.engine.downloads.join(this.key, request, ticket);
    this.#leaves.push(leave);
    const {
      data,
      digest = known?.digest as string,
      freshness,
      noStore,
    } = await result.catch((error: OriginError) => {
      if (error.origin === "gone") this.#forget();
      throw error;
    });
    this.digest = digest;
    this.#record = { digest, freshness, checkedAt: now() };
    this.#recordIsNew = true;
    this.#mayStore = !noStore || policy.maxAge !== undefined;
    if (!this.#mayStore) this.#forget();
    this.#data = data;
    if (data) this.dataSource = "remote";
  }
}
