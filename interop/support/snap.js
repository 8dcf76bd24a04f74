// Stands in for MetaMask around the institutional snap's published bundle, which runs unmodified.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { compileFunction } from 'node:vm';
import { binary, startProcess } from './processes.js';

export const SNAP_ID = 'npm:@metamask/institutional-wallet-snap';
/** The one origin that the snap's development mode adds. It is only a label here: nothing connects to it. */
export const DEV_ORIGIN = 'http://localhost:8000';

const source = new URL('../../node_modules/@metamask/institutional-wallet-snap/dist/bundle.js', import.meta.url);
const runBundle = compileFunction(readFileSync(source, 'utf8'), [
  'module',
  'exports',
  'self',
  'snap',
  'fetch',
  'console',
]);
const silent = Object.fromEntries(Object.keys(console).map((name) => [name, () => {}]));

/** One installation of the snap. Its state outlives `restart`, and its memory does not. */
export class SnapHost {
  /** Each HTTP exchange since the last start. */
  traffic = [];
  /** What the user ticks in the snap's account picker. */
  pick = (accounts) => accounts;
  #origins;
  #state = new Map();
  #interfaces = [];
  #snap;

  /** The snap can reach `origins`, which the test has started on loopback, and nothing else. */
  static async install(origins) {
    assert.ok(origins.every((origin) => new URL(origin).hostname === '127.0.0.1'));
    const host = new SnapHost();
    host.#origins = origins;
    await host.restart();
    return host;
  }

  async restart() {
    const module = { exports: {} };
    const snap = { request: async ({ method, params }) => this.#serve(method, params) };
    runBundle(module, module.exports, globalThis, snap, (url, init) => this.#fetch(url, init), silent);
    this.#snap = module.exports;
    this.traffic = [];
    const event = { type: 'InputChangeEvent', name: 'homepage-toggle-dev-mode', value: true };
    await this.#snap.onUserInput({ id: 'home', event, context: { accounts: [] } });
  }

  /** What `wallet_invokeSnap` does for a page at `origin`. */
  invoke(request, origin = DEV_ORIGIN) {
    return this.#snap.onRpcRequest({ origin, request: { jsonrpc: '2.0', id: 1, ...request } });
  }

  accounts() {
    return this.#keyring({ method: 'keyring_listAccounts' });
  }

  /** Makes the snap call the custodian with this account's token. It remembers the answer until it restarts. */
  use({ id }) {
    return this.#keyring({ method: 'keyring_filterAccountChains', params: { id, chains: ['0x1'] } });
  }

  /** The refresh token saved for each account, once the snap's background writes are done. */
  async savedTokens() {
    await new Promise(setImmediate);
    return Object.values(this.#state.get(true).wallets).map(({ details }) => details.token);
  }

  #keyring(request) {
    return this.#snap.onKeyringRequest({ origin: 'metamask', request: { jsonrpc: '2.0', id: 1, ...request } });
  }

  #serve(method, params) {
    if (method === 'snap_manageState') {
      const encrypted = params.encrypted ?? true;
      if (params.operation === 'get') return structuredClone(this.#state.get(encrypted) ?? null);
      this.#state.set(encrypted, JSON.parse(JSON.stringify(params.newState)));
    } else if (method === 'snap_createInterface') {
      return String(this.#interfaces.push(params.context) - 1);
    } else if (method === 'snap_dialog') {
      const offered = this.#interfaces[params.id]?.accounts;
      assert.ok(offered, `the snap showed an unexpected dialog: ${JSON.stringify(params)}`);
      return this.pick(offered);
    } else {
      assert.match(method, /^snap_(manageAccounts|updateInterface)$/);
    }
    return null;
  }

  async #fetch(url, init) {
    const { origin, pathname } = new URL(url);
    assert.ok(this.#origins.includes(origin), `the snap may not reach ${origin}`);
    const response = await fetch(url, { ...init, redirect: 'error' });
    this.traffic.push({ path: pathname, headers: init.headers, answer: await response.clone().json() });
    return response;
  }
}

/** Runs examples/custodian against `server`. Resolves to its origin. */
export async function startCustodian(t, server) {
  const client = await server.admin('POST', '/clients', { name: 'Custodian API', resource_server: true });
  const { match } = await startProcess(t, join(dirname(binary), 'example-custodian'), [], /listening on (\S+)\s/, {
    CUSTODIAN_ISSUER: server.url,
    CUSTODIAN_CLIENT_ID: client.client_id,
    CUSTODIAN_CLIENT_SECRET: client.client_secret,
    CUSTODIAN_LISTEN: '127.0.0.1:0',
  });
  return match[1];
}
