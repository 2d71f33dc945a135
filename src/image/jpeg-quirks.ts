import { GlideError } from "../request/errors.js";
import { decoding } from "./ladder.js";
import { type FailOn, sharp, toPixels } from "./sharp.js";

type Decode<T> = (data: Uint8Array, failOn: FailOn) => Promise<T>;

/** What libjpeg says when it fills missing or broken data with grey. It calls these warnings, like the harmless ones. */
const LOST_PIXELS = /premature end|bad (Huffman|arithmetic) code|instead of RST/i;
/** libvips has one message buffer for all threads, so another image can wipe what was said of this one. */
const TRIES_FOR_A_REASON = 3;
const [BASELINE, START_OF_SCAN] = [0xc0, 0xda];
const END = Buffer.from([0xff, 0xd9]);

/** Steps over the segments, since an embedded thumbnail has markers of its own. */
function outlineOf(data: Buffer): { hasEnd: boolean; isBaseline: boolean } {
  let isBaseline = false;
  for (let at = 2; at >= 0 && at + 4 <= data.length; ) {
    const marker = data[at + 1] as number;
    if (marker === START_OF_SCAN) return { hasEnd: data.lastIndexOf(END) > at, isBaseline };
    isBaseline ||= marker === BASELINE;
    at = data.indexOf(0xff, marker === 0xff || marker === 0 ? at + 1 : at + 2 + data.readUInt16BE(at + 2));
  }
  return { hasEnd: false, isBaseline: false };
}

/** Shrink-on-load may never reach the last rows, so they are read at full size. */
async function withEndAdded<T>(data: Buffer, decode: Decode<T>): Promise<T> {
  const closed = Buffer.concat([data, END]);
  const result = await decode(closed, "warning");
  const image = sharp(closed, { failOn: "warning" });
  const { height } = await image.metadata();
  await decoding(toPixels(image.extract({ left: 0, top: height - 1, width: 1, height: 1 })));
  return result;
}

/** Decodes strictly, and once more leniently if the complaint was about something that costs no pixels. */
export async function toleratingQuirks<T>(data: Buffer, decode: Decode<T>): Promise<T> {
  const { hasEnd, isBaseline } = outlineOf(data);
  if (!hasEnd && isBaseline) return withEndAdded(data, decode);
  // A progressive file that is cut between two scans would pass for whole once it had an end.
  if (!hasEnd) throw new GlideError("DECODE_FAILED", "the jpeg file is cut off");
  for (let tries = 0; tries < TRIES_FOR_A_REASON; tries++) {
    try {
      return await decode(data, "warning");
    } catch (error) {
      if (!(error instanceof GlideError) || error.code !== "DECODE_FAILED" || LOST_PIXELS.test(error.message))
        throw error;
      if (error.message.includes("VipsJpeg")) break;
    }
  }
  return decode(data, "error");
}
