/** The four ways in which a field may be coded, each as a base and a count of bits to add to it. */
type Coding = readonly (readonly [base: number, bits: number])[];

// biome-ignore format: a table
const CODINGS = {
  side: [[1, 9], [1, 13], [1, 18], [1, 30]],
  previewSide: [[1, 6], [65, 8], [321, 10], [1345, 12]],
  previewEighths: [[16, 0], [32, 0], [1, 5], [33, 9]],
  ticks: [[100, 0], [1000, 0], [1, 10], [1, 30]],
  seconds: [[1, 0], [1001, 0], [1, 8], [1, 10]],
} satisfies Record<string, Coding>;

function codestreamStart(data: Buffer): number {
  let at = 0;
  while (data[0] === 0 && !/^jxl[cp]$/.test(data.toString("latin1", at + 4, at + 8)))
    at += Math.max(8, data.readUInt32BE(at));
  return data.indexOf(Buffer.from([0xff, 0x0a]), at && at + 8);
}

/** From the header of an animated JPEG XL: so many `ticks` last so many `seconds`. */
export function clockOf(data: Buffer): { ticks: number; seconds: number } {
  let position = (codestreamStart(data) + 2) * 8;
  const bits = (count: number): number => {
    let value = 0;
    for (let bit = 0; bit < count; bit++, position++)
      value += ((data.readUInt8(position >> 3) >> (position & 7)) & 1) * 2 ** bit;
    return value;
  };
  const field = (coding: Coding): number => {
    const [base, count] = coding[bits(2)] as Coding[number];
    return base + bits(count);
  };
  const skipSize = (isPreview: boolean): void => {
    const inEighths = bits(1);
    const side = (): number => {
      if (isPreview) return field(inEighths ? CODINGS.previewEighths : CODINGS.previewSide);
      return inEighths ? bits(5) : field(CODINGS.side);
    };
    side();
    const hasStandardRatio = bits(3) > 0;
    if (!hasStandardRatio) side();
  };

  skipSize(false);
  // Two flags that every animation has alike, and the orientation.
  bits(5);
  if (bits(1)) skipSize(false);
  if (bits(1)) skipSize(true);
  bits(1);
  return { ticks: field(CODINGS.ticks), seconds: field(CODINGS.seconds) };
}
