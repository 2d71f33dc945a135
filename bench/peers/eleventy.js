import fs from "node:fs";
import Image from "@11ty/eleventy-img";

const { list, out, cache, widths, formats } = JSON.parse(process.argv[2]);
const options = { widths, formats, outputDir: out, fixOrientation: true, cacheOptions: { directory: cache } };
const sources = fs.readFileSync(list, "utf8").trim().split("\n");
await Promise.all(sources.map((source) => Image(source, options)));
