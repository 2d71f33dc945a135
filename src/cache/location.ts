import path from "node:path";
import envPaths from "env-paths";

export function defaultCacheDir(): string {
  return path.resolve(process.env.GLIDE_CACHE_DIR || envPaths("glide-cli", { suffix: "" }).cache);
}
