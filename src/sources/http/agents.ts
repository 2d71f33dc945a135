import http from "node:http";
import https from "node:https";
import type { Duplex } from "node:stream";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import { getProxyForUrl } from "proxy-from-env";
import { GlideError } from "../../request/errors.js";

/** Over all hosts. Node bounds idle sockets only for each host, which a long list of hosts turns into EMFILE. */
const IDLE_SOCKETS = 24;

/** Keep-alive agents, direct or through the proxy that the environment names. */
export class Agents {
  readonly #agents = new Map<string, http.Agent>();
  /** Oldest first. */
  readonly #idle = new Set<Duplex>();

  async for(url: URL): Promise<http.Agent> {
    const proxy = getProxyForUrl(url.origin);
    const secure = url.protocol === "https:";
    const key = `${url.protocol}${proxy}`;
    if (!this.#agents.has(key)) {
      const agent = proxy ? await proxyAgent(proxy, secure) : new (secure ? https : http).Agent({ keepAlive: true });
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

async function proxyAgent(proxy: string, secure: boolean): Promise<http.Agent> {
  if (!/^https?:/i.test(proxy) || !URL.canParse(proxy)) {
    throw new GlideError("NETWORK", "the proxy in the environment is not a valid http: or https: URL");
  }
  if (!secure) return new (await import("http-proxy-agent")).HttpProxyAgent(proxy, { keepAlive: true });
  const agent = new (await import("https-proxy-agent")).HttpsProxyAgent(proxy, { keepAlive: true });
  const connect = agent.connect.bind(agent);
  // The library forgets a host that is an address, and would check its certificate against another name.
  agent.connect = (request, options) => {
    const check = (_: string, certificate: PeerCertificate): Error | undefined =>
      checkServerIdentity(options.host ?? "", certificate);
    return connect(request, Object.assign({}, options, { checkServerIdentity: check }));
  };
  return agent;
}
