import { GlideError } from "../request/errors.js";

export type FailOn = "warning" | "error";

/** What libjpeg says when it fills missing or broken data with grey. It calls these warnings, like the harmless ones. */
const LOST_PIXELS = /premature end|bad (Huffman|arithmetic) code|instead of RST/i;
/** libvips has one message buffer for all threads, so another image can wipe what was said of this one. */
const TRIES_FOR_A_REASON = 3;

/** Decodes strictly, and once more leniently if the complaint was about something that costs no pixels. */
export async function toleratingQuirks<T>(decode: (failOn: FailOn) => Promise<T>): Promise<T> {
  for (let tries = 0; tries < TRIES_FOR_A_REASON; tries++) {
    try {
      return await decode("warning");
    } catch (error) {
      if (!(error instanceof GlideError) || error.code !== "DECODE_FAILED" || LOST_PIXELS.test(error.message))
        throw error;
      if (error.message.includes("VipsJpeg")) break;
    }
  }
  return decode("error");
}
