import { spawnSync } from "node:child_process";

const runs = (program, flag) => spawnSync(program, [flag]).status === 0;

export const hasFfmpeg = runs("ffmpeg", "-version");
export const hasRedis = runs("redis-server", "--version");
export const hasOpenssl = runs("openssl", "version");
export const isPosix = process.platform !== "win32";
