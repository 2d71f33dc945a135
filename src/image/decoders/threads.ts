import { Worker } from "node:worker_threads";
import type { DecodeContext } from "../../request/components.js";
import { GlideError } from "../../request/errors.js";
import type { Reply, Task, ThreadDecoders } from "./decode-worker.js";

/** WebAssembly never gives memory back, so a thread that has nothing to do soon ends. */
const IDLE_MS = 1000;
const idle = new Map<Worker, NodeJS.Timeout>();

function takeWorker(): Worker {
  for (const [worker, timer] of idle) {
    clearTimeout(timer);
    idle.delete(worker);
    worker.ref();
    return worker;
  }
  // Flags of the host program, such as --input-type, need not be valid in a thread.
  return new Worker(new URL("./decode-worker.js", import.meta.url), { execArgv: [] });
}

function rest(worker: Worker): void {
  const end = (): void => void (idle.delete(worker) && worker.terminate());
  idle.set(worker, setTimeout(end, IDLE_MS).unref());
  worker.unref();
}

/** Runs a decoder that would block. The pixel queue bounds how many run at once. */
export function decodeInThread<Format extends Task["format"]>(
  format: Format,
  data: Uint8Array,
  context: DecodeContext,
): Promise<Awaited<ReturnType<ThreadDecoders[Format]>>> {
  const worker = takeWorker();
  return new Promise((resolve, reject) => {
    worker.once("error", reject);
    worker.once("message", (reply: Reply) => {
      worker.off("error", reject);
      if ("result" in reply) {
        rest(worker);
        resolve(reply.result as Awaited<ReturnType<ThreadDecoders[Format]>>);
      } else {
        // After a failure, the state of a WebAssembly module cannot be trusted.
        void worker.terminate();
        reject(new GlideError(reply.code, reply.message));
      }
    });
    worker.postMessage({ format, data, context } satisfies Task);
  });
}
