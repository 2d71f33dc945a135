import http from "node:http";
import https from "node:https";
import type { Duplex } from "node:stream";
import { getProxyForUrl } from "proxy-from-env";

/** Over all hosts. Node bounds idle sockets only for each host, which a long list of hosts turns into EMFILE. */
const IDLE_SOCKETS = 24;

/** Keep-alive agents, direct or through the proxy that the environment names. */
export class Agents {
  readonly #agents = new Map<string, http.Agent>();
  /** Oldest first. */
  readonly #idle = new Set<Duplex>();

  /** `timeout` is in seconds. */
  constructor(private readonly timeout: number) {}

  async for(url: URL): Promise<http.Agent> {
    const proxy = getProxyForUrl(url.origin);
    const secure = url.protocol === "https:";
    const key = `${url.protocol}${proxy}`;
    if (!this.#agents.has(key)) {
      const agent = proxy
        ? await (await import("./proxy.js")).proxyAgent(proxy, secure, this.timeout)
        : new (secure ? https : http).Agent({ keepAlive: true });
      if (!this.#agents.has(key)) this.#agents.set(key, this.#withIdleBound(agent));
    }
    return this.#agents.get(key) as http.Agent;
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
  }

  #withIdleBound(agent: http.Agent): http.Agent {
    const hooks = agent as http.Agent & {
      keepSocketAlive(socket: Duplex): unknown;
      reuseSocket(socket: Duplex, request: http.ClientRequest): void;
    };
    const { keepSocketAlive, reuseSocket } = hooks;
    hooks.keepSocketAlive = (socket: Duplex): unknown => {
      this.#idle.add(socket);
      for (const oldest of this.#idle) {
        if (this.#idle.size <= IDLE_SOCKETS) break;
        this.#idle.delete(oldest);
        oldest.destroy();
      }
      return keepSocketAlive.call(agent, socket);
    };
    hooks.reuseSocket = (socket: Duplex, request: http.ClientRequest): void => {
      this.#idle.delete(socket);
      reuseSocket.call(agent, socket, request);
    };
    return agent;
  }
}
