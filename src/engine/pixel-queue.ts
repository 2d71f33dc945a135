import type PQueue from "p-queue";
import { setBusyImages } from "../image/sharp.js";
import { requireLibrary } from "../package.js";
import type { Ticket } from "../request/ticket.js";

/** For the sources and pixels of all images in work. The oldest may exceed it, so that any one image can be made. */
const MEMORY_BUDGET = 768e6;

/** Lets images at the cores by priority, and holds them back while memory is short. */
export class PixelQueue {
  #queue?: PQueue;
  /** Oldest first. */
  readonly #reserved = new Map<Slot, number>();
  #shortOfMemory: (() => void)[] = [];

  constructor(private readonly concurrency: number) {}

  /** Resolves when it is `ticket`'s turn, with the function that ends the turn. */
  admit(ticket: Ticket): Promise<() => void> {
    const library: typeof import("p-queue") = requireLibrary("p-queue");
    this.#queue ??= new library.default({ concurrency: this.concurrency });
    const queue = this.#queue;
    return new Promise((resolve) => {
      // A lift queues the ticket again, because moving it would cost a search; the earlier place then passes.
      const take = async (): Promise<void> => {
        if (taken || ticket.isCancelled) return;
        taken = true;
        unwatch();
        await new Promise<void>((leave) => resolve(leave));
      };
      const enqueue = (): void => void (ticket.isCancelled || queue.add(take, { priority: ticket.priority }));
      let taken = false;
      const unwatch = ticket.watch(enqueue);
      enqueue();
    });
  }

  async reserve(slot: Slot, bytes: number): Promise<void> {
    this.#reserved.set(slot, this.#reserved.get(slot) ?? 0);
    while (this.#reserved.keys().next().value !== slot && this.#used() + bytes > MEMORY_BUDGET) {
      await new Promise<void>((wake) => this.#shortOfMemory.push(wake));
    }
    this.#reserved.set(slot, (this.#reserved.get(slot) ?? 0) + bytes);
    this.#shareCores();
  }

  release(slot: Slot): void {
    this.#reserved.delete(slot);
    for (const wake of this.#shortOfMemory.splice(0)) wake();
    this.#shareCores();
  }

  #used(): number {
    return [...this.#reserved.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  #shareCores(): void {
    setBusyImages((this.#queue?.pending ?? 0) - this.#shortOfMemory.length);
  }
}

/** One load's turn at the cores. It is taken when first needed, because many loads never need one. */
export class Slot {
  #leave?: () => void;

  constructor(
    private readonly queue: PixelQueue,
    private readonly ticket: Ticket,
  ) {}

  async enter(): Promise<void> {
    this.ticket.throwIfCancelled();
    if (this.#leave) return;
    const admitted = this.queue.admit(this.ticket);
    this.#leave = await this.ticket.race(admitted).catch((error) => {
      void admitted.then((leave) => leave());
      throw error;
    });
  }

  async reserve(bytes: number): Promise<void> {
    await this.enter();
    await this.queue.reserve(this, bytes);
  }

  leave(): void {
    if (!this.#leave) return;
    this.queue.release(this);
    this.#leave();
    this.#leave = undefined;
  }
}
