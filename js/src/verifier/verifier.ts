// The path of one token through the checks.
import { type Clock, completeClock, withTimeout } from '../clock.js';
import { discover, endpoint, type Metadata } from '../discovery.js';
import { ensure } from '../error.js';
import { basicAuthorization, secureUrl, unboundFetch } from '../http.js';
import { type AccessToken, checkAudience, checkTime, type Claims, describe } from './claims.js';
import { unavailable, VerifyError } from './error.js';
import { Feed } from './feed/feed.js';
import { introspect } from './introspection.js';
import { open, readHeader } from './jwt.js';
import { Keys } from './keys.js';
import { Remote } from './remote.js';
import { bearerToken, type HttpRequest } from './request.js';
import { checkRequirements, ensureWellFormed, type Requirements } from './requirements.js';

export interface VerifierOptions {
  /** Exactly what the server puts in `iss`. */
  issuer: string;
  /** This API's name in `aud`. */
  audience: string;
  /** The API's own app, which has `resource_server`. */
  clientId: string;
  clientSecret: string;
  /** How long JWTs pass after the last good poll of the feed was sent: 30 seconds by default. */
  maxStalenessMs?: number;
  /** The allowance on `exp`, `nbf` and `auth_time`: 5 seconds by default, and 300 at most. */
  leewayMs?: number;
  /** The limit on one call to the server: 5 seconds by default. */
  timeoutMs?: number;
  clock?: Partial<Clock>;
  fetch?: typeof globalThis.fetch;
}

type Settings = Required<VerifierOptions> & { clock: Clock };

/** Checks the access tokens of one Tokenwheel server for one API. */
export class Verifier {
  readonly #settings: Settings;
  readonly #remote: Remote;
  readonly #introspectionUrl: URL;
  readonly #keys: Keys;
  readonly #feed: Feed;
  readonly #closed = new AbortController();

  /** Resolves once it has the keys and the whole feed. After a `temporary` `TokenwheelError`, try again. */
  static async start(options: VerifierOptions): Promise<Verifier> {
    const settings = completeSettings(options);
    const { issuer, clock, fetch, timeoutMs } = settings;
    const metadata = await withTimeout(clock, timeoutMs, (signal) => discover(issuer, fetch, signal));
    // RFC 8414 §3.3.
    ensure(metadata.issuer === issuer, `the server's issuer is ${metadata.issuer}, not ${issuer}`);
    ensure(metadata.tokenwheel_revocations_endpoint, 'the server has no revocation feed');
    const verifier = new Verifier(settings, metadata);
    await verifier.#keys.refresh();
    await verifier.#feed.catchUp(0);
    void verifier.#keys.keepFresh(verifier.#closed.signal);
    void verifier.#feed.follow(verifier.#closed.signal);
    return verifier;
  }

  private constructor(settings: Settings, metadata: Metadata) {
    const { clientId, clientSecret, clock, fetch, timeoutMs, maxStalenessMs } = settings;
    this.#settings = settings;
    this.#remote = new Remote(fetch, clock, basicAuthorization(clientId, clientSecret), timeoutMs);
    this.#introspectionUrl = endpoint(metadata, 'introspection_endpoint');
    this.#keys = new Keys(this.#remote, endpoint(metadata, 'jwks_uri'), clock);
    this.#feed = new Feed(this.#remote, endpoint(metadata, 'tokenwheel_revocations_endpoint'), clock, maxStalenessMs);
  }

  /** Checks the bearer token in a request's `Authorization` header, as `verify` does. */
  async verifyRequest(request: HttpRequest, required: Requirements = {}): Promise<AccessToken> {
    return this.verify(bearerToken(request), required);
  }

  /** Fails with a `VerifyError` unless the token is good and meets all that is `required`. */
  async verify(token: string, required: Requirements = {}): Promise<AccessToken> {
    ensureWellFormed(required);
    if (this.#closed.signal.aborted) throw unavailable('the verifier is closed');
    if (typeof token !== 'string') throw new VerifyError('missing');
    const header = readHeader(token);
    const claims = await (header ? this.#checkJwt(token, header) : this.#introspect(token));
    if (this.#feed.state.needsAppKey(claims.client_id)) throw new VerifyError('appKey');
    // RFC 9449 §7.2: a token that is bound to a key must not pass as a bearer token.
    if (claims.cnf !== undefined) throw new VerifyError('binding');
    const accessToken = describe(claims);
    checkRequirements(accessToken, required, this.#settings.clock.now(), this.#settings.leewayMs);
    return accessToken;
  }

  /** Stops following the feed, so that the process can exit. Every token gets 503 from then on. */
  close(): void {
    this.#closed.abort();
  }

  /** RFC 9068 §4. */
  async #checkJwt(token: string, { kid, alg }: { kid?: string; alg: string }): Promise<Claims> {
    const { issuer, audience, clock, leewayMs } = this.#settings;
    const { state } = this.#feed;
    const key = await this.#keys.find(kid, alg);
    // A cache in front of the server can be behind.
    if (!key && state.listsKey(kid)) throw unavailable('the feed lists a key that the published key set lacks');
    if (!key) throw new VerifyError('unknownKey');
    const claims = await open(token, key);
    if (claims.iss !== issuer) throw new VerifyError('invalid', 'it is from another issuer');
    checkAudience(claims, audience);
    const now = clock.now() / 1000;
    checkTime(claims, now, leewayMs / 1000);

    this.#feed.checkFresh();
    const standing = state.judge(claims, kid, now);
    if (standing.is === 'revoked') throw new VerifyError('revoked');
    if (standing.is === 'good') return { ...claims, scope: standing.scope };
    const { scope, exp = claims.exp } = await this.#introspect(token);
    const current = { ...claims, scope, exp };
    if (standing.revision !== undefined) state.remember(current, standing.revision);
    return current;
  }

  /** The server has checked the time, by its own clock (RFC 7662 §4). */
  async #introspect(token: string): Promise<Claims> {
    const { issuer, audience } = this.#settings;
    const claims = await introspect(this.#remote, this.#introspectionUrl, token);
    if ((claims.iss ?? issuer) !== issuer) throw new VerifyError('invalid', 'it is from another issuer');
    checkAudience(claims, audience);
    return claims;
  }
}

function completeSettings(options: VerifierOptions): Settings {
  const { maxStalenessMs = 30_000, leewayMs = 5000, timeoutMs = 5000 } = options;
  secureUrl('the issuer', options.issuer);
  ensure(options.audience, 'the audience is empty');
  ensure(options.clientId && options.clientSecret, 'the revocation feed needs a clientId and a clientSecret');
  ensure(Number.isFinite(maxStalenessMs) && maxStalenessMs >= 1000, 'maxStalenessMs must be at least 1000');
  ensure(leewayMs >= 0 && leewayMs <= 300_000, 'leewayMs must be from 0 to 300000');
  ensure(timeoutMs > 0 && timeoutMs <= 3600_000, 'timeoutMs must be more than zero, and at most an hour');
  const clock = completeClock(options.clock);
  return { ...options, maxStalenessMs, leewayMs, timeoutMs, clock, fetch: unboundFetch(options.fetch) };
}
