#!/usr/bin/env node
// CommonJS, because libuv's pool has started before an ES module runs. sharp and DNS share that pool.
// It is no larger than they need: each thread keeps the memory that it once used.
process.env.UV_THREADPOOL_SIZE ??= String(Math.min(1024, Math.max(4, require("node:os").availableParallelism() + 2)));
require("../lib/cli.cjs").main(process.argv.slice(2));
