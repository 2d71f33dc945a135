import sharp from "sharp";

export const [RED, GREEN, BLUE, YELLOW, WHITE] = [
  [220, 40, 40],
  [40, 180, 60],
  [40, 60, 220],
  [230, 220, 50],
  [255, 255, 255],
];
/** Clockwise from the top left. */
export const CORNERS = [RED, GREEN, YELLOW, BLUE];

export function painted(width, height, colorAt) {
  const channels = colorAt(0, 0).length;
  const data = Buffer.alloc(width * height * channels);
  for (let y = 0; y < height; y++) for (let x = 0; x < width; x++) data.set(colorAt(x, y), (y * width + x) * channels);
  return sharp(data, { raw: { width, height, channels } });
}

export const solid = (color, width = 40, height = 20) => painted(width, height, () => color);

export function quadrants(width = 200, height = 100) {
  return painted(width, height, (x, y) => (y < height / 2 ? [RED, GREEN] : [BLUE, YELLOW])[x < width / 2 ? 0 : 1]);
}

export function animation(colors = [RED, GREEN, BLUE], width = 40, height = 20) {
  const data = Buffer.from(
    colors.flatMap((color) =>
      Array(width * height)
        .fill(color)
        .flat(),
    ),
  );
  return sharp(data, {
    raw: { width, height: height * colors.length, channels: colors[0].length, pageHeight: height },
    animated: true,
  });
}

/** Detail at every scale, as a photo has. */
export function textured(width, height) {
  const wave = (x, y, phase) =>
    [3, 11, 37, 140].reduce(
      (sum, length) => sum + 28 * Math.sin(x / length + phase) * Math.cos(y / (length * 1.3) + phase),
      128,
    );
  return painted(width, height, (x, y) => [wave(x, y, 0), wave(x, y, 0.4), wave(x, y, 0.9)]);
}

export const JPEG = await quadrants().jpeg({ quality: 95 }).toBuffer();
export const PNG = await quadrants().png().toBuffer();

/** The same picture in other bytes. */
export const jpegNumber = (number) => Buffer.concat([JPEG, Buffer.from(String(number))]);

/** A decoded file or buffer. `at` gives RGBA, and `corners` the middle of each quadrant. */
export async function look(input, page) {
  const image = sharp(input, { page, ignoreIcc: true });
  const [header, { data, info }] = await Promise.all([
    image.metadata(),
    image.ensureAlpha().raw().toBuffer({ resolveWithObject: true }),
  ]);
  const { width, height } = info;
  const at = (x, y) => [...data.subarray((Math.floor(y) * width + Math.floor(x)) * 4).subarray(0, 4)];
  const corners = [
    [1, 1],
    [3, 1],
    [3, 3],
    [1, 3],
  ].map(([x, y]) => at((width * x) / 4, (height * y) / 4));
  return { ...header, size: [width, height], data, at, corners, middle: at(width / 2, height / 2) };
}

/** Matches a colour, or a list of colours, within a tolerance. */
export function near(expected, tolerance = 12) {
  const matches = (want, got) =>
    want.every((value, at) =>
      Array.isArray(value) ? matches(value, got[at]) : Math.abs(value - got[at]) <= tolerance,
    );
  return {
    $$typeof: Symbol.for("jest.asymmetricMatcher"),
    asymmetricMatch: (got) => matches(expected, got),
    toAsymmetricMatcher: () => `near ${JSON.stringify(expected)}`,
  };
}
