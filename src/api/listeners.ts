import type { Output } from "../engine/job.js";
import { type Outcome, requestedOf } from "../engine/outcome.js";
import { describe, type GlideError } from "../request/errors.js";
import type { FailedResult, ReadyResult, Requested } from "../request/result.js";

/** Each is called once for each output. */
export interface Listener {
  onStart?(request: { model: string | null; id?: string; requested: Requested }): void;
  /** Also for a substitute, whose `status` says so. */
  onReady?(result: ReadyResult): void;
  onFailure?(error: GlideError, result: FailedResult): void;
}

/** A fault in the user's callback must not fail the load, nor go unseen. */
export function callSafely(warn: (message: string) => void, call: () => unknown): void {
  const complain = (error: unknown): void => warn(`a listener failed: ${describe(error)}`);
  try {
    const result = call();
    if (result instanceof Promise) result.catch(complain);
  } catch (error) {
    complain(error);
  }
}

export function announceStart(listeners: Iterable<Listener>, output: Output, warn: (message: string) => void): void {
  for (const listener of listeners) {
    const request = {
      model: output.model?.label ?? null,
      id: output.variant.options.id,
      requested: requestedOf(output),
    };
    callSafely(warn, () => listener.onStart?.(request));
  }
}

export function announceEnd(
  listeners: Iterable<Listener>,
  { result, error }: Outcome,
  warn: (message: string) => void,
): void {
  for (const listener of listeners) {
    if (result.status === "failed") callSafely(warn, () => listener.onFailure?.(error as GlideError, result));
    else if (!("action" in result)) callSafely(warn, () => listener.onReady?.(result));
  }
}
