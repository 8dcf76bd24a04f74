// Calls to an API: where the token goes, the retry after a 401, and DPoP.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { EmbeddedJWK, jwtVerify } from 'jose';
import { DEAD, json, mockWorld, scriptedServer, tokens } from './support/mock.js';

const REFUSED = json({}, 401);
const redirect = (status, location) => json({}, status, { location });
const proofOf = async ({ headers }) => (await jwtVerify(headers.dpop, EmbeddedJWK, { typ: 'dpop+jwt' })).payload;

test('a 401 is retried once, with a new token and the same body', async (t) => {
  const { client, api } = await mockWorld(t);
  api.reply(REFUSED, REFUSED);
  const { fetch } = client;
  const response = await fetch(api.url, { method: 'POST', body: new Blob(['pay 5']).stream(), duplex: 'half' });
  assert.equal(response.status, 401);
  const seen = api.requests.map(({ headers, body }) => `${headers.authorization}: ${body}`);
  assert.deepEqual(seen, ['Bearer A2: pay 5', 'Bearer A3: pay 5']);
  api.reply(json({}, 403));
  assert.equal((await fetch(api.url)).status, 403);
  assert.equal(api.requests.length, 3);
});

test('a demand for a new login goes to the caller, and costs no refresh', async (t) => {
  const { client, api, sent } = await mockWorld(t);
  api.reply(json({}, 401, { 'www-authenticate': 'Bearer error="insufficient_user_authentication", max_age="5"' }));
  assert.equal((await client.fetch(api.url)).status, 401);
  assert.equal(await (await client.fetch(api.url)).json(), 'Bearer A2');
  assert.deepEqual([sent(), client.heard, api.requests.length], [['R1'], [], 2]);
});

test("after a 401, another client's newer token is used without a refresh", async (t) => {
  const { client, newClient, api, sent } = await mockWorld(t);
  const call = client.fetch(api.url);
  const release = await api.hold();
  await newClient().refresh();
  release(REFUSED);
  assert.equal(await (await call).json(), 'Bearer A3');
  assert.deepEqual(sent(), ['R1', 'R2']);
});

test('a request is not repeated for whoever signed in meanwhile', async (t) => {
  const { client, api } = await mockWorld(t);
  const call = client.fetch(api.url, { method: 'POST' });
  const release = await api.hold();
  await client.logout();
  await client.addRefreshToken('R7');
  release(REFUSED);
  assert.equal((await call).status, 401);
  assert.equal(api.requests.length, 1);
});

test('a POST that led to a redirect is not repeated', async (t) => {
  const { client, api } = await mockWorld(t);
  api.reply(redirect(303, '/receipt'), REFUSED);
  assert.equal((await client.fetch(api.url, { method: 'POST' })).status, 401);
  assert.equal(api.requests.length, 2);
});

test('tokens go only to the listed origins', async (t) => {
  const { client, newClient, api, sent } = await mockWorld(t);
  const stranger = await scriptedServer(t, () => REFUSED);
  await assert.rejects(client.fetch(stranger.url), { kind: 'configuration' });
  api.reply(redirect(307, stranger.url));
  assert.equal((await client.fetch(api.url)).status, 401);
  assert.deepEqual(
    stranger.requests.map(({ headers }) => headers.authorization),
    [undefined],
  );
  assert.deepEqual(sent(), ['R1']);
  for (const origin of ['http://api.example', 'https://api.example/v1', 'https://a:b@api.example', 'api.example']) {
    assert.throws(() => newClient({ origins: [origin] }), { kind: 'configuration' }, origin);
  }
});

test("the caller's signal stops a call to the API, also after a garbage collection", async (t) => {
  const { client, api } = await mockWorld(t);
  const caller = new AbortController();
  const call = client.fetch(new Request(api.url, { signal: caller.signal }));
  const release = await api.hold();
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  caller.abort();
  release(json({}));
  await assert.rejects(call, { name: 'AbortError' });
});

test('each server gets proofs with its own nonce', async (t) => {
  const { client, server, api, attemptKeys } = await mockWorld(t, { dpop: true, storage: undefined });
  const needsNonce = json({}, 401, { 'www-authenticate': 'DPoP error="use_dpop_nonce"', 'dpop-nonce': 'api' });
  server.reply(json({ error: 'use_dpop_nonce' }, 400, { 'dpop-nonce': 'server' }), tokens(2, { token_type: 'DPoP' }));
  api.reply(needsNonce);
  assert.equal(await (await client.fetch(`${api.url}/a?b#c`, { method: 'put' })).json(), 'DPoP A2');
  const proofs = await Promise.all([...server.requests, ...api.requests].map(proofOf));
  assert.deepEqual(
    proofs.map(({ nonce }) => nonce),
    [undefined, 'server', undefined, 'api'],
  );
  assert.equal(new Set(proofs.map(({ jti }) => jti)).size, 4);
  const { htm, htu, ath } = proofs[3];
  assert.deepEqual([htm, htu, ath], ['PUT', `${api.url}/a`, createHash('sha256').update('A2').digest('base64url')]);
  assert.equal(attemptKeys()[0], attemptKeys()[1]);

  api.reply(needsNonce, needsNonce);
  assert.equal((await client.fetch(api.url)).status, 401);
  assert.equal(server.requests.length, 2);
  await assert.rejects(client.accessToken(), { kind: 'configuration' });
});

test('a wrong clock does not end a session that has DPoP', async (t) => {
  const { client, server, clock } = await mockWorld(t, { dpop: true, storage: undefined });
  const serverTime = new Date(clock.now() + 3600_000);
  server.reply({ ...DEAD, headers: { date: serverTime.toUTCString() } }, tokens(2, { token_type: 'Bearer' }));
  assert.equal(await client.accessToken(), 'A2');
  assert.ok(Math.abs((await proofOf(server.requests[1])).iat - serverTime / 1000) < 3);
});

test('DPoP refuses a storage that loses its key, before anything is bound', async (t) => {
  const { client, sent } = await mockWorld(t, { dpop: true });
  await assert.rejects(client.refresh(), { kind: 'configuration' });
  assert.deepEqual(sent(), []);
});
