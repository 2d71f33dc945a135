#!/usr/bin/env node
// CommonJS, because libuv's pool has started before an ES module runs. sharp, files and DNS all share that pool.
process.env.UV_THREADPOOL_SIZE ??= String(Math.min(1024, 2 * require("node:os").availableParallelism() + 4));
require("../lib/cli.cjs").main(process.argv.slice(2));
