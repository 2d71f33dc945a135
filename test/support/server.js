import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { onTestFinished } from "vitest";
import { JPEG } from "./images.js";

/** A server on loopback. `answer` gets the request, the response, and how often this path was asked for before. */
export async function serve(answer = (_, response) => response.end(JPEG), tls = undefined) {
  const requests = [];
  const counts = new Map();
  const state = { open: 0, mostOpen: 0, connections: 0 };
  const server = (tls ? https : http).createServer(tls ?? {}, (request, response) => {
    const earlier = counts.get(request.url) ?? 0;
    counts.set(request.url, earlier + 1);
    requests.push({ url: request.url, headers: request.headers, at: performance.now() });
    state.mostOpen = Math.max(state.mostOpen, ++state.open);
    response.on("close", () => state.open--);
    answer(request, response, earlier);
  });
  server.on("connection", () => state.connections++);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  const stop = async () => {
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await closed;
  };
  onTestFinished(stop);
  const url = (path = "/a.jpg") => `${tls ? "https" : "http"}://127.0.0.1:${port}${path}`;
  return {
    server,
    host: `127.0.0.1:${port}`,
    port,
    url,
    urls: (count) => Array.from({ length: count }, (_, number) => url(`/${number}.jpg`)),
    requests,
    paths: () => requests.map((request) => request.url),
    state,
    stop,
    restart: () => once(server.listen(port, "127.0.0.1"), "listening"),
  };
}

/** A server that holds its answers until `open` is called. */
export async function serveHeld(body = () => JPEG) {
  const gate = {};
  const opened = new Promise((resolve) => {
    gate.open = resolve;
  });
  return { ...(await serve((request, response) => opened.then(() => response.end(body(request))))), open: gate.open };
}
