// Why a request may not go ahead, and the answer to it (RFC 6750 §3).

/** Later versions may add kinds. */
export type VerifyErrorKind = keyof typeof ANSWERS;

const ANSWERS = {
  // RFC 6750 §3.1: no error code for a request with no credentials.
  missing: [401, undefined, 'the request has no access token'],
  ambiguous: [400, 'invalid_request', 'the request has more than one Authorization header'],
  invalid: [401, 'invalid_token', 'the access token is not valid'],
  unknownKey: [401, 'invalid_token', "the access token's key is unknown or withdrawn"],
  wrongAudience: [401, 'invalid_token', 'the access token is meant for another audience'],
  notYetValid: [401, 'invalid_token', 'the access token is not valid yet'],
  expired: [401, 'invalid_token', 'the access token has expired'],
  revoked: [401, 'invalid_token', 'the access token has been revoked'],
  binding: [401, 'invalid_token', 'the access token is bound to a key, so it is no bearer token'],
  appKey: [403, 'invalid_app_key', 'the app must send an app key, and this API cannot check one'],
  insufficientScope: [403, 'insufficient_scope', 'the access token lacks a required scope'],
  insufficientUserAuthentication: [
    401,
    'insufficient_user_authentication',
    'the user must sign in again, more strongly or more recently',
  ],
  unavailable: [503, undefined, 'the access token cannot be checked right now'],
} as const;

/** Answer it with `status` and `headers`. The message is for logs, and holds no part of a token. */
export class VerifyError extends Error {
  override readonly name = 'VerifyError';
  readonly kind: VerifyErrorKind;
  readonly status: number;
  readonly headers: Record<string, string> = { 'cache-control': 'no-store' };

  /**
   * For `insufficientScope`, the detail is the scopes that were required. For `insufficientUserAuthentication`,
   * `login` is what the next sign-in must meet.
   */
  constructor(kind: VerifyErrorKind, detail?: string, login: { acr?: string; maxAgeMs?: number } = {}) {
    const [status, code, description] = ANSWERS[kind];
    super(detail ? `${description}: ${detail}` : description);
    this.kind = kind;
    this.status = status;
    if (kind === 'unavailable') {
      this.headers['retry-after'] = '1';
    } else {
      const scope = kind === 'insufficientScope' ? detail : undefined;
      this.headers['www-authenticate'] = challenge({
        error: code,
        error_description: code && description,
        scope,
        // RFC 9470 §3.
        acr_values: login.acr,
        max_age: login.maxAgeMs === undefined ? undefined : String(Math.floor(login.maxAgeMs / 1000)),
      });
    }
  }
}

/** A value that is empty, or could break out of its quotes, is left out. */
function challenge(values: Record<string, string | undefined>): string {
  const quotable = Object.entries(values).filter(([, value]) => value && /^[ !#-[\]-~]+$/.test(value));
  return `Bearer ${quotable.map(([name, value]) => `${name}="${value}"`).join(', ')}`.trimEnd();
}

export function unavailable(cause: unknown): VerifyError {
  return new VerifyError('unavailable', cause instanceof Error ? cause.message : String(cause));
}
