// What a token says, and the checks that JWTs and introspection answers share.
import { type Fields, isBoolean, isNumber, isObject, isString, isStrings } from '../json.js';
import { VerifyError } from './error.js';

/** What a valid access token says. It does not hold the token itself. */
export interface AccessToken {
  /** The user. For client credentials it is the app, and there is no `sessionId`. */
  readonly subject: string | undefined;
  /** The app that it was issued to. */
  readonly clientId: string | undefined;
  readonly sessionId: string | undefined;
  /** The scopes that it carries now, which can be fewer than it was issued with. */
  readonly scopes: readonly string[];
  /** The app that acts for the subject, if the token came from an exchange (RFC 8693 §4.1). */
  readonly actor: string | undefined;
  /** Whether a wallet holds it. Such a token must never sign or move funds. */
  readonly isWallet: boolean;
  /** The accounts that it is limited to, if any. The user may have typed them, so check that they own each. */
  readonly accounts: readonly string[] | undefined;
  /** How strong the sign-in was: `urn:tokenwheel:acr:one-step` or `urn:tokenwheel:acr:two-step`. */
  readonly acr?: string;
  /** The methods that the user signed in with, such as `pwd` and `otp` (RFC 8176). */
  readonly amr?: readonly string[];
  /** When the user signed in. A refresh does not move it. */
  readonly authTime?: Date;
  /** Every claim. `scope` is the same as `scopes`. */
  readonly claims: Readonly<Record<string, unknown>>;
}

/** A token, or one that it was exchanged from. */
export interface Source {
  jti?: string;
  client_id?: string;
  tw_epoch?: number;
}

/** RFC 9068 §2.2 and RFC 7662 §2.2. */
export interface Claims extends Source, Fields {
  iss?: string;
  sub?: string;
  aud?: string | string[];
  exp?: number;
  nbf?: number;
  iat?: number;
  scope?: string;
  sid?: string;
  tw_wallet?: boolean;
  tw_accounts?: string[];
  tw_sources?: Source[];
}

type Shape = Record<string, (value: unknown) => boolean>;

const SOURCE: Shape = { jti: isString, client_id: isString, tw_epoch: isNumber };
const CLAIMS: Shape = {
  ...SOURCE,
  iss: isString,
  sub: isString,
  aud: (value) => isString(value) || isStrings(value),
  exp: isNumber,
  nbf: isNumber,
  iat: isNumber,
  scope: isString,
  sid: isString,
  tw_wallet: isBoolean,
  tw_accounts: isStrings,
  tw_sources: (value) => Array.isArray(value) && value.every((source) => fits(source, SOURCE)),
};

function fits(value: unknown, shape: Shape): value is Fields {
  return isObject(value) && Object.entries(shape).every(([name, check]) => value[name] == null || check(value[name]));
}

/** A claim of the wrong type would match no entry of the feed, so it spoils the token. Null is the same as absent. */
export function parseClaims(sent: unknown): Claims | undefined {
  if (!isObject(sent)) return undefined;
  // Where Tokenwheel spells some claims in another system's way, this one holds them as RFC 9068 has them.
  const { tw_standard: standard, ...others } = sent;
  const json = isObject(standard) ? { ...others, ...standard } : sent;
  if (!fits(json, CLAIMS)) return undefined;
  return Object.fromEntries(Object.entries(json).filter(([, value]) => value !== null));
}

export function scopeNames(scope: string | undefined): string[] {
  return scope?.split(/[ \t\r\n]+/).filter(Boolean) ?? [];
}

/** RFC 9068 §4. */
export function checkAudience({ aud }: Claims, audience: string): void {
  if (![aud].flat().includes(audience)) throw new VerifyError('wrongAudience');
}

/** RFC 7519 §4.1.4 and §4.1.5. Times are in seconds. */
export function checkTime({ exp, nbf }: Claims, now: number, leeway: number): void {
  if (exp === undefined) throw new VerifyError('invalid', 'it has no exp');
  if (now >= exp + leeway) throw new VerifyError('expired');
  if (nbf !== undefined && now + leeway < nbf) throw new VerifyError('notYetValid');
}

export function describe(claims: Claims): AccessToken {
  return {
    subject: claims.sub,
    clientId: claims.client_id,
    sessionId: claims.sid,
    scopes: scopeNames(claims.scope),
    actor: isObject(claims.act) && isString(claims.act.sub) ? claims.act.sub : undefined,
    isWallet: claims.tw_wallet === true,
    accounts: claims.tw_accounts,
    ...(isString(claims.acr) && { acr: claims.acr }),
    ...(isStrings(claims.amr) && { amr: claims.amr }),
    ...(isNumber(claims.auth_time) && { authTime: new Date(claims.auth_time * 1000) }),
    claims,
  };
}
