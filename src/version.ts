import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

export const PACKAGE_FOLDER: string = fileURLToPath(new URL("..", import.meta.url));
export const VERSION: string = JSON.parse(fs.readFileSync(path.join(PACKAGE_FOLDER, "package.json"), "utf8")).version;
