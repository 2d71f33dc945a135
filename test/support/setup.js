import fc from "fast-check";

fc.configureGlobal({ seed: 20_261_220, numRuns: 300 });

// Tests talk to loopback only, and never to the user's own cache or proxy.
for (const name of Object.keys(process.env))
  if (/_proxy$|^GLIDE_|^NODE_EXTRA_CA_CERTS$/i.test(name)) delete process.env[name];
