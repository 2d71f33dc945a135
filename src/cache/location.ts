import path from "node:path";
import { requireLibrary } from "../package.js";

export function defaultCacheDir(): string {
  if (process.env.GLIDE_CACHE_DIR) return path.resolve(process.env.GLIDE_CACHE_DIR);
  const { default: envPaths }: typeof import("env-paths") = requireLibrary("env-paths");
  return envPaths("glide-cli", { suffix: "" }).cache;
}
