import { once } from "node:events";
import fs from "node:fs";
import { type MessagePort, parentPort } from "node:worker_threads";
import { requireLibrary } from "../../package.js";
import type { DecodeContext, Decoded } from "../../request/components.js";
import { type ErrorCode, GlideError, toGlideError } from "../../request/errors.js";
import { checkPixels } from "../../request/limits.js";
import { frameIndex, withoutAlpha, withoutIdleAlpha } from "../frames.js";
import { admitPixels, type OwnContext, RESERVE } from "../memory.js";
import { clockOf } from "./jxl-clock.js";

// libheif reports faults through console.log, and standard output is for data.
let lastComplaint = "";
console.log = (...parts: unknown[]): void => {
  lastComplaint = parts
    .map((part) => (typeof part === "string" ? part : (part as Error)?.message))
    .filter(Boolean)
    .join(": ");
};

interface HeifImage {
  get_width(): number;
  get_height(): number;
  is_primary(): boolean;
  display(target: object, done: (result: object | null) => void): void;
  free(): void;
}

let heifDecoder: { decode(data: Uint8Array): HeifImage[] } | undefined;

async function heic(data: Buffer, context: DecodeContext): Promise<Decoded> {
  heifDecoder ??= new (requireLibrary("libheif-js/wasm-bundle").HeifDecoder)();
  const images = heifDecoder?.decode(data) ?? [];
  const image = images.length > 1 ? images.find((each) => each.is_primary()) : images[0];
  if (!image) throw new Error(lastComplaint);
  const size = { width: image.get_width(), height: image.get_height() };
  await admitPixels(context, size, "heic");
  const pixels = { ...size, channels: 4 as const, data: new Uint8Array(size.width * size.height * 4) };
  if (!(await new Promise((done) => image.display(pixels, done)))) throw new Error(lastComplaint);
  for (const each of images) each.free();
  return withoutIdleAlpha(pixels);
}

/** Each frame as a PNG, which is all that the library offers. */
async function jxl(
  data: Buffer,
  context: DecodeContext,
): Promise<{ files: Uint8Array[]; delays: number[]; loop?: number }> {
  const { frame, animate } = context;
  const { initSync, JxlImage } = await import("jxl-oxide-wasm");
  initSync({ module: fs.readFileSync(new URL(import.meta.resolve("jxl-oxide-wasm/module.wasm"))) });
  const image = new JxlImage();
  image.forceSrgb = true;
  image.feedBytes(data);
  if (!image.tryInit() || !image.loaded) throw new Error("it ends early");
  const count = image.numLoadedKeyframes;
  const needsAll = animate || typeof frame === "object";
  const indexes = needsAll ? Array.from({ length: count }, (_, index) => index) : [frameIndex(frame, count)];
  await admitPixels(context, { width: image.width ?? 0, height: image.height ?? 0, frames: indexes.length }, "jxl");
  const { ticks, seconds } = image.animated ? clockOf(data) : { ticks: 1, seconds: 0 };
  const delays: number[] = [];
  const files = indexes.map((index) => {
    const rendered = image.render(index);
    // This version of the library multiplies a frame's ticks by the clock's rate, where it should divide.
    delays.push((1000 * rendered.durationNumerator * seconds) / ticks ** 2);
    return rendered.encodeToPng();
  });
  const loop = image.numLoops;
  image.free();
  return { files, delays, loop };
}

async function bmp(data: Buffer, context: DecodeContext): Promise<Decoded> {
  const { decode } = await import("bmp-ts");
  const headerSize = data.readUInt32LE(14);
  if (headerSize < 40) throw new GlideError("UNSUPPORTED_FORMAT", "there is no decoder for the BMP of OS/2");
  await admitPixels(context, { width: data.readInt32LE(18), height: Math.abs(data.readInt32LE(22)) }, "bmp");
  const image = decode(data, { toRGBA: true, maxResolutionInMP: Number.POSITIVE_INFINITY });
  const hasProfile = headerSize >= 124 && data.toString("latin1", 70, 74) === "DEBM";
  const icc = hasProfile
    ? Uint8Array.from(data.subarray(14 + data.readUInt32LE(126)).subarray(0, data.readUInt32LE(130)))
    : undefined;
  const pixels = { data: image.data, width: image.width, height: image.height, channels: 4 as const, icc };
  // Only a header with an alpha mask gives the fourth byte a meaning.
  const hasMask = image.bitPP >= 16 && image.bitPP !== 24 && headerSize >= 56 && data.readUInt32LE(66) !== 0;
  const shows = hasMask && pixels.data.some((value, at) => at % 4 === 3 && value > 0);
  return shows ? withoutIdleAlpha(pixels) : withoutAlpha(pixels);
}

/** The largest entry, and of those the deepest. */
async function ico(data: Buffer, { maxPixels }: DecodeContext): Promise<Decoded | Uint8Array> {
  // The library decodes every bitmap. Their headers state twice the height.
  const starts = Array.from({ length: data.readUInt16LE(4) }, (_, index) => data.readUInt32LE(18 + 16 * index));
  for (const [index, at] of starts.filter((at) => data[at] !== 0x89).entries()) {
    const size = { width: data.readUInt32LE(at + 4), height: data.readUInt32LE(at + 8) >>> 1 };
    checkPixels("source", { ...size, frames: index + 1 }, maxPixels);
  }
  const { default: decodeIco } = await import("decode-ico");
  const [best] = decodeIco(data).sort((a, b) => b.width * b.height - a.width * a.height || b.bpp - a.bpp);
  if (!best) throw new Error("it has no entries");
  const bytes = new Uint8Array(best.data);
  return best.type === "png"
    ? bytes
    : withoutIdleAlpha({ data: bytes, width: best.width, height: best.height, channels: 4 as const });
}

const DECODERS = { heic, jxl, bmp, ico };
export type ThreadDecoders = typeof DECODERS;

export interface Task {
  format: keyof ThreadDecoders;
  data: Uint8Array;
  context: DecodeContext;
}

/** `needs` is followed by one of the others, once it is answered with `granted`. */
export type Reply = { needs: number } | { result: unknown } | { code: ErrorCode; message: string };

async function reserve(needs: number): Promise<void> {
  parentPort?.postMessage({ needs } satisfies Reply);
  await once(parentPort as MessagePort, "message");
}

parentPort?.on("message", async (task: Task | "granted") => {
  if (task === "granted") return;
  const { format, data } = task;
  const context: OwnContext = { ...task.context, [RESERVE]: reserve };
  try {
    const result = await DECODERS[format](Buffer.from(data.buffer, data.byteOffset, data.length), context);
    const large = "data" in result && result.data.length > 1e6 ? [result.data.buffer as ArrayBuffer] : [];
    parentPort?.postMessage({ result } satisfies Reply, large);
  } catch (error) {
    const { code, message } = toGlideError(error, "DECODE_FAILED", `the ${format} file is damaged or cut off`);
    parentPort?.postMessage({ code, message } satisfies Reply);
  }
});
