// Checks that two nodes understand each other's records and tokens.
import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { admin } from '../support/api.js';
import { form, send } from '../support/history.js';
import { ask, PASSWORD, REDIRECT_URI } from './records.js';

/** The workload changes these while they are read. */
const BUSY_LISTS = ['/clients', '/sessions', '/audit-log', '/webhooks'];
const QUIET_LISTS = ['/scopes', '/providers', '/users', '/operators', '/admin-tokens', '/signing-keys'];

/** `value` without the members that `known` lacks, since a later version may add members to an answer. */
function limitedTo(known, value) {
  if (!known || !value || typeof known !== 'object' || typeof value !== 'object') return value;
  if (Array.isArray(value)) return value.map((item, n) => limitedTo(known[n], item));
  return Object.fromEntries(Object.keys(known).map((name) => [name, limitedTo(known[name], value[name])]));
}

export async function assertSameRecords(oldNode, newNode, paths) {
  const requests = [...paths, ...QUIET_LISTS, '/branding'].map((path) => admin('GET', path));
  for (const request of [...requests, { method: 'GET', path: '/oauth/jwks' }]) {
    let atOld, atNew;
    // The workload adds a user now and then.
    do [atOld, atNew] = [await ask(oldNode, request), await ask(newNode, request)];
    while (!isDeepStrictEqual(await ask(oldNode, request), atOld));
    // A key set has no order (RFC 7517 §5.1).
    for (const answer of [atOld, atNew]) answer.keys?.sort((one, other) => one.kid.localeCompare(other.kid));
    assert.deepEqual({ [request.path]: limitedTo(atOld, atNew) }, { [request.path]: atOld });
  }
  for (const path of BUSY_LISTS) {
    for (let query = ''; query !== null;) {
      const { next_cursor } = await ask(oldNode, admin('GET', path + query));
      query = next_cursor ? `?cursor=${encodeURIComponent(next_cursor)}` : null;
    }
  }
}

/** A request in the one form that every profile accepts. */
function oauth({ id, secret, appKey }, endpoint, fields) {
  const basic = secret && { authorization: `Basic ${btoa(`${id}:${encodeURIComponent(secret)}`)}` };
  return form(`/oauth/${endpoint}`, { client_id: id, ...fields }, { 'x-app-key': appKey, ...basic });
}

const refresh = (client, { refresh_token }) => oauth(client, 'token', { grant_type: 'refresh_token', refresh_token });

async function assertActive(node, client, { access_token }, expected = true) {
  const headers = { authorization: `Bearer ${access_token}`, 'x-app-key': client.appKey };
  const { status } = await send(node.url, { method: 'GET', path: '/oauth/check', headers });
  assert.equal(status, expected ? 200 : 401, `an access token of ${client.id} at the ${node.name} node`);
}

/**
 * Starts a session for each client. Gives a function that checks and refreshes them all at a node, where
 * `withdrawn` is the client whose signing key has been withdrawn since the last refresh.
 */
export async function startSessions(node, { clients }) {
  const sessions = [];
  for (const client of Object.values(clients)) sessions.push({ client, tokens: await startSession(node, client) });
  return async (next, { withdrawn } = {}) => {
    for (const { client, tokens } of sessions) {
      await assertActive(next, client, tokens, client !== withdrawn);
      Object.assign(tokens, await ask(next, refresh(client, tokens)));
    }
  };
}

function startSession(node, { id, scope }) {
  return ask(node, admin('POST', '/sessions', { client_id: id, subject: randomUUID(), scope }));
}

async function useSession(node, client, tokens) {
  await assertActive(node, client, tokens);
  return { ...tokens, ...(await ask(node, refresh(client, tokens))) };
}

/** Whatever `from` issues works at `to`, and a revocation at `to` counts at `from`. */
export async function assertTokensCross(from, to, { clients, user, adminToken }) {
  for (const client of Object.values(clients)) {
    let tokens = await startSession(from, client);
    for (const node of [to, from]) tokens = await useSession(node, client, tokens);
    await ask(to, oauth(client, 'revoke', { token: tokens.refresh_token }));
    await assertActive(from, client, tokens, false);
    assert.equal((await send(from.url, refresh(client, tokens))).body.error, 'invalid_grant', client.id);

    if (!client.grants.includes('client_credentials')) continue;
    const own = await ask(from, oauth(client, 'token', { grant_type: 'client_credentials' }));
    await assertActive(to, client, own);
    const { grant, username } = await ask(
      from,
      admin('POST', '/handoff-grants', { client_id: client.id, subject: user }),
    );
    await ask(to, oauth(client, 'token', { grant_type: 'urn:tokenwheel:grant-type:handoff', grant, username }));
  }
  await ask(to, { ...admin('GET', '/clients'), headers: { authorization: `Bearer ${adminToken}` } });
}

/** A user signs in and consents. `from` shows the pages and takes the code, and `to` takes the forms. */
export async function assertLoginCrosses(from, to, { clients: { standard: client }, user }) {
  const cookies = new Map();
  async function visit(node, request) {
    const cookie = [...cookies.values()].join('; ');
    const { status, headers, body } = await send(node.url, { ...request, headers: { ...request.headers, cookie } });
    assert.ok(status < 400, `${request.path} at the ${node.name} node: ${status} ${body}`);
    for (const line of headers['set-cookie'] ?? []) cookies.set(line.split('=')[0], line.split(';')[0]);
    if (!headers.location) return body;
    const next = new URL(headers.location, node.url);
    if (next.href.startsWith(REDIRECT_URI)) return next.searchParams.get('code');
    return visit(from, { method: 'GET', path: next.pathname + next.search });
  }
  function submit(page, path, typed) {
    const hidden = [...page.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)];
    const fields = hidden.map(([, name, value]) => [name, value.replace(/&(amp|#38);/g, '&')]);
    return visit(to, form(path, { ...Object.fromEntries(fields), ...typed }));
  }

  const [redirect_uri, code_verifier] = [REDIRECT_URI, randomUUID().repeat(2)];
  const query = new URLSearchParams({
    response_type: 'code',
    client_id: client.id,
    scope: 'read',
    prompt: 'login consent',
    redirect_uri,
    code_challenge: createHash('sha256').update(code_verifier).digest('base64url'),
    code_challenge_method: 'S256',
  });
  const signIn = await visit(from, { method: 'GET', path: `/oauth/authorize?${query}` });
  const consent = await submit(signIn, '/sign-in', { username: user, password: PASSWORD });
  const code = await submit(consent, '/oauth/consent', { decision: 'allow', scope: 'read' });
  const exchange = oauth(client, 'token', { grant_type: 'authorization_code', code, redirect_uri, code_verifier });
  await useSession(to, client, await ask(from, exchange));
}
