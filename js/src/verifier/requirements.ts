// What a route demands of a token that is valid.
import { ensure } from '../error.js';
import { isString } from '../json.js';
import { type AccessToken, scopeNames } from './claims.js';
import { VerifyError } from './error.js';

export interface Requirements {
  /** All of these scopes, separated by spaces. */
  scope?: string;
  /** One of these `acr` values, separated by spaces, the preferred one first. */
  acr?: string;
  /** A sign-in at most this long ago, give or take `leewayMs`. */
  maxAgeMs?: number;
}

/** A bare string, a list or a misspelt name would otherwise require nothing. */
export function ensureWellFormed(required: Requirements): void {
  const isKnown = (name: string) => ['scope', 'acr', 'maxAgeMs'].includes(name);
  ensure(Object.keys(required).every(isKnown), "pass what is required as { scope: '…', acr: '…', maxAgeMs: … }");
  const { acr, maxAgeMs = 0 } = required;
  ensure(acr === undefined || (isString(acr) && acr.trim()), 'acr must be one or more values, separated by spaces');
  ensure(Number.isSafeInteger(maxAgeMs) && maxAgeMs >= 0, 'maxAgeMs must be a whole number, zero or more');
}

export function checkRequirements(token: AccessToken, required: Requirements, nowMs: number, leewayMs: number): void {
  const names = scopeNames(required.scope);
  // RFC 6750 §3.1.
  if (!names.every((name) => token.scopes.includes(name))) throw new VerifyError('insufficientScope', names.join(' '));

  const { acr, maxAgeMs } = required;
  const values = scopeNames(acr);
  const isStrong = acr === undefined || values.some((value) => value === token.acr);
  // The limit holds both ways, or an `auth_time` in milliseconds would be recent for ever.
  const ageMs = token.authTime ? Math.abs(nowMs - token.authTime.getTime()) : Infinity;
  const isRecent = maxAgeMs === undefined || ageMs <= maxAgeMs + leewayMs;
  // RFC 9470 §3. The challenge names both, so that one sign-in meets them.
  if (!isStrong || !isRecent) {
    throw new VerifyError('insufficientUserAuthentication', undefined, { acr: values.join(' '), maxAgeMs });
  }
}
