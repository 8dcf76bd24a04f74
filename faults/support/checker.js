// Judges a history. It knows nothing of the faults or the servers: only what callers sent and got.
import { succeeded } from './history.js';

/** @typedef {import('./history.js').Operation} Operation */
/** @typedef {{rule: string, why: string, operation: Operation}} Violation */
/** @typedef {Generator<[string, Operation]>} Findings */

/**
 * Every operation must have ended.
 * @param {Operation[]} history
 * @returns {Violation[]}
 */
export function check(history) {
  const sessions = bySession(history);
  /** @param {(session: Operation[]) => Findings} rule */
  const ofEach = (rule) => [...sessions.values()].flatMap((session) => [...rule(session)]);
  const findings = {
    'no fork': ofEach(forks),
    'no lost change': [...ofEach(lostRefreshes), ...lostSettings(history)],
    'no token outlives its revocation': [...ofEach(survivors), ...missingFromFeed(history)],
    'no honest logout': ofEach(logouts),
    'our own trouble is 503': [...strangeAnswers(history)],
  };
  return Object.entries(findings).flatMap(([rule, all]) => all.map(([why, operation]) => ({ rule, why, operation })));
}

/** @param {Operation[]} history */
function bySession(history) {
  /** @type {Map<string, Operation[]>} */
  const sessions = new Map();
  for (const operation of history) {
    const id = operation.kind === 'login' ? operation.body.session_id : operation.session;
    if (id) sessions.get(id)?.push(operation) ?? sessions.set(id, [operation]);
  }
  return sessions;
}

/** @param {Operation} operation */
const refreshed = (operation) => operation.kind === 'refresh' && succeeded(operation);
/** @param {Operation} operation */
const refused = ({ kind, status, body }) => kind === 'refresh' && status === 400 && body.error === 'invalid_grant';
/** @param {Operation} operation A refused refresh is the server's word that the session is over. */
const endedSession = (operation) =>
  refused(operation) || (operation.kind === 'revoke' && !operation.token && succeeded(operation));

/** The highest value that was acknowledged before an operation began. */
class Acknowledged {
  /** @type {{end: number, value: number}[]} */
  #rising = [];

  /** @type {(operation: Operation, value: number) => void} */
  add = ({ end }, value) => {
    if (value > (this.#rising.at(-1)?.value ?? -1)) this.#rising.push({ end, value });
  };

  /** @param {Operation} operation */
  before({ start }) {
    return this.#rising.findLast(({ end }) => end < start)?.value ?? -1;
  }
}

/**
 * How many rotations lie between the login and each refresh token.
 * @param {Operation[]} session
 * @returns {(token: string | undefined) => number}
 */
function depths(session) {
  const known = new Map();
  for (const { token, body } of session.filter(refreshed)) {
    if (!known.has(body.refresh_token)) known.set(body.refresh_token, (known.get(token) ?? 0) + 1);
  }
  return (token) => known.get(token) ?? 0;
}

/** @type {(session: Operation[]) => Findings} */
function* forks(session) {
  const [depth, used, firstUse] = [depths(session), new Acknowledged(), new Map()];
  for (const operation of session.filter(refreshed)) {
    const { token, key, body } = operation;
    const first = firstUse.get(token) ?? operation;
    if (first.body.refresh_token !== body.refresh_token) yield ['one token got two successors', operation];
    if (first.key !== key) yield ['two holders refreshed with one token', operation];
    if (depth(token) < used.before(operation)) yield ['a token worked after its successor was used', operation];
    firstUse.set(token, first);
    used.add(operation, depth(token));
  }
}

/** @type {(session: Operation[]) => Findings} */
function* lostRefreshes(session) {
  const [depth, issued] = [depths(session), new Acknowledged()];
  for (const operation of session) {
    const { kind, status, body } = operation;
    if (refreshed(operation)) issued.add(operation, depth(body.refresh_token));
    if (kind === 'inspect' && status === 404) yield ['a login was forgotten', operation];
    if (kind !== 'inspect' || !succeeded(operation)) continue;
    // The next refresh repairs a forgotten one, and leaves this event.
    const repaired = JSON.stringify(body.events).includes('store_behind');
    if (repaired || body.generation < issued.before(operation)) yield ['a refresh was forgotten', operation];
  }
}

/** @type {(history: Operation[]) => Findings} */
function* lostSettings(history) {
  const set = new Acknowledged();
  for (const operation of history.filter(succeeded)) {
    if (operation.kind === 'change') set.add(operation, Number(operation.value));
    if (operation.kind === 'observe' && operation.body.expires_in < set.before(operation)) {
      yield ['a change to a client was not in force', operation];
    }
  }
}

/** @type {(session: Operation[]) => Findings} */
function* survivors(session) {
  const deaths = session.filter((each) => endedSession(each) || (each.kind === 'revoke' && succeeded(each)));
  for (const operation of session.filter(succeeded)) {
    const { kind, token, start, body } = operation;
    if (!deaths.some((death) => death.end < start && (endedSession(death) || death.token === token))) continue;
    if (kind === 'refresh') yield ['a revoked session was refreshed', operation];
    if (kind === 'introspect' && body.active) yield ['a revoked token was called active', operation];
  }
}

/**
 * One reader follows the feed, so its polls do not overlap.
 * @type {(history: Operation[]) => Findings}
 */
function* missingFromFeed(history) {
  const [deaths, listed] = [history.filter(endedSession), new Set()];
  let checked = 0;
  for (const poll of history.filter((each) => each.kind === 'feed' && succeeded(each))) {
    if (poll.body.reset) {
      listed.clear();
      checked = 0;
    }
    for (const entry of poll.body.entries) if (entry.type === 'session') listed.add(entry.id);
    for (; !poll.body.more && deaths[checked]?.end < poll.start; checked += 1) {
      if (!listed.has(deaths[checked].session)) yield ['the feed left out a revoked session', deaths[checked]];
    }
  }
}

/**
 * A revocation or a theft excuses a refusal from when it was sent, whatever answer it got.
 * @type {(session: Operation[]) => Findings}
 */
function* logouts(session) {
  const causes = session.filter(({ kind, thief }) => kind === 'revoke' || thief);
  for (const operation of session) {
    const { kind, token, end, body } = operation;
    if (causes.some((cause) => cause.start <= end && (cause.thief || !cause.token || cause.token === token))) continue;
    if (refused(operation)) yield ['an honest refresh was refused', operation];
    if (kind === 'introspect' && succeeded(operation) && !body.active) {
      yield ['a live token was called inactive', operation];
    }
  }
}

/** @type {(history: Operation[]) => Findings} */
function* strangeAnswers(history) {
  for (const operation of history) {
    if (succeeded(operation) || refused(operation)) continue;
    if (operation.status !== 503) yield ['a good request got another error', operation];
    else if (!/^\d+$/.test(operation.retryAfter ?? '')) yield ['a 503 had no Retry-After', operation];
  }
}
