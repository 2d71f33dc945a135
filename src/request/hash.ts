import { requireLibrary } from "../package.js";

let crypto: typeof import("node:crypto") | undefined;

export function sha256(content: string | Uint8Array): string {
  crypto ??= requireLibrary("node:crypto") as NonNullable<typeof crypto>;
  return crypto.hash("sha256", content);
}

/** JSON with sorted keys, so that the order in which options were written changes no key. */
export function stableJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: unknown) =>
    item && typeof item === "object" && !Array.isArray(item)
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}

/** A positive whole number of 52 bits that stands for a text, for tables with millions of rows. */
export function fingerprint(text: string): number {
  return Number.parseInt(sha256(text).slice(0, 13), 16) || 1;
}
