// Calls to an API: adds the token, and retries after a 401.
import { ensure } from '../error.js';
import { type Fetch, secureUrl } from '../http.js';
import { INVALID_PROOF, type Peers, USE_NONCE } from './dpop.js';
import type { Usable } from './session.js';
import type { TokenSource } from './token-source.js';

/** In Node, a request stops passing on its caller's abort once it is collected as garbage. */
const keptAlive = new WeakMap<Response, unknown[]>();

export class Api {
  readonly #origins: Set<string>;
  readonly #tokens: TokenSource;
  readonly #peers: Peers;
  readonly #fetch: Fetch;

  constructor(origins: readonly string[], tokens: TokenSource, peers: Peers, fetch: Fetch) {
    this.#origins = new Set(origins.map(parseOrigin));
    this.#tokens = tokens;
    this.#peers = peers;
    this.#fetch = fetch;
  }

  async fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const request = new Request(input, init);
    const response = await this.#call(request);
    keptAlive.set(response, [input, request]);
    return response;
  }

  async #call(request: Request): Promise<Response> {
    const { origin } = new URL(request.url);
    ensure(this.#origins.has(origin), `${origin} is not one of this client's origins`);
    const session = await this.#tokens.obtain('valid', request.signal);
    const response = await this.#send(request, session);
    if (response.status !== 401 || !mayRepeat(request, response)) return response;
    // A refresh cures neither a fault in the proof, nor a login that is too weak or too old (RFC 9470 §3).
    if (proofFault(response) || isChallenged(response, 'insufficient_user_authentication')) return response;

    const renewed = await this.#tokens.obtain({ refused: session }, request.signal).catch((error) => {
      discard(response);
      throw error;
    });
    // Somebody else may have signed in meanwhile, and the request was not theirs.
    if (renewed.id !== session.id) return response;
    discard(response);
    return this.#send(request, renewed);
  }

  /** RFC 6750 §2.1, or RFC 9449 §7.1. `fetch` itself drops `Authorization` at a redirect to another origin. */
  async #send(request: Request, { access, proofKey }: Usable): Promise<Response> {
    const prover = proofKey && access.bound ? this.#peers.prover(proofKey, request.method, new URL(request.url)) : null;
    for (;;) {
      const copy = request.clone();
      copy.headers.set('authorization', `${prover ? 'DPoP' : 'Bearer'} ${access.token}`);
      if (prover) copy.headers.set('dpop', await prover.proof(access.token));
      // In Node, a clone can lose its link to the signal when garbage is collected.
      const { signal, referrer, referrerPolicy } = request;
      const response = await this.#fetch(copy, { signal, referrer, referrerPolicy });
      if (!mayRepeat(request, response) || !prover?.learn(response.status, response.headers, proofFault(response))) {
        return response;
      }
      discard(response);
    }
  }
}

function parseOrigin(text: string): string {
  const url = secureUrl('an origin', text);
  // A path would look like a limit, and be none.
  ensure(url.href === `${url.origin}/`, `${url.href} is more than an origin`);
  return url.origin;
}

/** After a redirect, the answer may be a stranger's, and the first request may already have had its effect. */
function mayRepeat(request: Request, response: Response): boolean {
  if (!response.redirected) return true;
  return ['GET', 'HEAD'].includes(request.method) && new URL(response.url).origin === new URL(request.url).origin;
}

/** RFC 9449 §7.1 and §9. */
function proofFault(response: Response): string | undefined {
  return [USE_NONCE, INVALID_PROOF].find((code) => isChallenged(response, code));
}

function isChallenged(response: Response, code: string): boolean {
  return response.headers.get('www-authenticate')?.includes(code) ?? false;
}

/** An unread body keeps its connection busy. */
function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}
