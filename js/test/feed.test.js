// The verifier against a scripted server, for what the real one does rarely or never.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { test } from 'node:test';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { Verifier } from 'tokenwheel/verifier';
import { TestClock } from './support/clock.js';
import { json, scriptedServer } from './support/mock.js';
import { AUDIENCE, standing } from './support/tokenwheel.js';

const { privateKey, publicKey } = await generateKeyPair('ES256');
const JWK = { ...(await exportJWK(publicKey)), kid: 'k' };
const user = (more) => ({ type: 'user', id: 'ann', disabled: false, kind: 'person', permissions: null, ...more });
const app = (more) => ({ type: 'client', id: 'app', disabled: false, allow_privileged: false, scopes: [], ...more });

/** Introspection leaves every token the scope `asked`, so that a test sees when it was used. */
async function scriptedFeed(t, options) {
  const clock = new TestClock();
  const seconds = () => Math.floor(clock.now() / 1000);
  const page = ({ entries = [], ...more }) => {
    const usual = { version: 1, now: seconds(), cursor: 'c', reset: false, more: false, restricted_scopes: {} };
    const dated = entries.map((entry) => ({ exp: seconds() + 600, ...entry }));
    return json({ ...usual, keys: ['k'], entries: dated, added_later: 1, ...more });
  };
  const polls = new EventEmitter();
  const feed = await scriptedServer(t, () => new Promise((answer) => polls.emit('poll', answer)));
  const introspection = await scriptedServer(t, () => json({ active: true, aud: AUDIENCE, scope: 'asked' }));
  const keys = await scriptedServer(t, () => json({ keys: [JWK] }));
  const endpoints = { introspection_endpoint: introspection.url, tokenwheel_revocations_endpoint: feed.url };
  const { url: issuer } = await scriptedServer(t, () => json({ issuer, jwks_uri: keys.url, ...endpoints }));

  feed.reply(page({ reset: true }));
  const credentials = { clientId: 'api', clientSecret: 'secret' };
  const verifier = await Verifier.start({ issuer, audience: AUDIENCE, ...credentials, clock, ...options });
  t.after(() => verifier.close());
  let [answer] = await once(polls, 'poll');
  /** Answers the waiting poll, and resolves when the next one comes. */
  const reply = async (reply) => {
    answer(reply);
    [answer] = await once(polls, 'poll');
  };
  const sign = (claims, header, key = privateKey) => {
    const usual = { iss: issuer, aud: AUDIENCE, iat: seconds(), exp: seconds() + 900, scope: 'read pay' };
    return new SignJWT({ ...usual, jti: 't', sid: 's', sub: 'ann', client_id: 'app', ...claims })
      .setProtectedHeader({ alg: 'ES256', typ: 'at+jwt', kid: 'k', ...header })
      .sign(key);
  };
  const judge = async (...token) => standing(verifier, await sign(...token));
  const send = (more = {}) => reply(page(more));
  return { verifier, clock, seconds, introspection, keys, sign, judge, reply, send };
}

test('a route can demand a stronger or more recent sign-in (RFC 9470)', async (t) => {
  const { verifier, sign, seconds, introspection } = await scriptedFeed(t);
  const answer = (token, required) =>
    verifier.verify(token, required).then(
      () => '200',
      ({ status, headers }) => `${status} ${headers['www-authenticate']}`,
    );
  const refused = /^401 Bearer error="insufficient_user_authentication", .*", acr_values="gold silver", max_age="300"$/;
  const rows = [
    [/^200/, { acr: 'gold', auth_time: seconds() }],
    [/^200/, { acr: 'silver', auth_time: seconds() - 303, amr: 'pwd' }],
    [refused, { acr: 'gold', auth_time: seconds() - 306 }],
    [refused, { acr: 'gold', auth_time: seconds() * 1000 }],
    [refused, { acr: 'gold', auth_time: 1e300 }],
    [refused, { acr: 'gold', auth_time: String(seconds()) }],
    [refused, { acr: 'gold' }],
    [refused, { acr: 'Gold', auth_time: seconds() }],
    [refused, { acr: ['gold'], auth_time: seconds() }],
    [refused, {}],
  ];
  for (const [wanted, claims] of rows) {
    const active = json({ active: true, aud: AUDIENCE, ...claims });
    introspection.reply(active, active);
    for (const token of [await sign(claims), 'opaque']) {
      assert.match(await answer(token, { acr: ' gold silver', maxAgeMs: 300_000 }), wanted, JSON.stringify(claims));
      assert.equal(await answer(token), '200');
    }
  }

  const token = await sign({ acr: 'silver', amr: ['pwd', 'otp'], auth_time: seconds() - 60 });
  const { acr, amr, authTime } = await verifier.verify(token);
  assert.deepEqual([acr, amr, authTime], ['silver', ['pwd', 'otp'], new Date((seconds() - 60) * 1000)]);
  assert.match(await answer(token, { maxAgeMs: 0 }), /recently", max_age="0"$/);
  assert.match(await answer(token, { acr: 'gold' }), /recently", acr_values="gold"$/);
  assert.match(await answer(token, { acr: 'gold', scope: 'admin' }), /^403/);
  for (const misuse of [{ acr: '' }, { acr: ['gold'] }, { maxAge: 5 }, { maxAgeMs: NaN }, { maxAgeMs: '5' }]) {
    await assert.rejects(verifier.verify(token, misuse), { kind: 'configuration' });
  }
});

test('a JWT is checked as RFC 9068 asks', async (t) => {
  const { verifier, judge, sign, seconds } = await scriptedFeed(t);
  const stranger = await generateKeyPair('ES256');
  const rows = [
    ['read pay', { aud: ['other', AUDIENCE], exp: seconds() - 4, nbf: seconds() + 4 }],
    ['expired', { exp: seconds() - 5 }],
    ['notYetValid', { nbf: seconds() + 7 }],
    ['wrongAudience', { aud: undefined }],
    ['binding', { cnf: { 'x5t#S256': 'x' } }],
    ['invalid', { exp: undefined }],
    ['invalid', { iss: 'https://other.example' }],
    ['invalid', { sid: 7 }],
    ['invalid', {}, { typ: 'JWT' }],
    ['invalid', {}, { crit: ['b64'], b64: true }],
    ['invalid', {}, { alg: 'HS256' }, new Uint8Array(32)],
    ['invalid', {}, {}, stranger.privateKey],
  ];
  for (const [wanted, ...token] of rows) assert.equal(await judge(...token), wanted, JSON.stringify(token));
  const unsigned = `${Buffer.from('{"alg":"none","typ":"at+jwt"}').toString('base64url')}.${(await sign()).split('.')[1]}.`;
  for (const token of [unsigned, '', 'a b', 'x'.repeat(20_000)])
    assert.equal(await standing(verifier, token), 'invalid');
});

test('staleness counts from when a poll was sent, and gives 503', async (t) => {
  const { verifier, clock, judge, sign, send, reply } = await scriptedFeed(t, { timeoutMs: 3600_000 });
  await clock.pass(30_000);
  await reply(json({}, 503));
  assert.equal(await judge(), 'read pay');
  await clock.pass(30_001);
  const headers = { 'cache-control': 'no-store', 'retry-after': '1' };
  await assert.rejects(verifier.verify(await sign()), { status: 503, headers, message: /answered 503/ });
  for (const page of [{}, { more: true }]) {
    await send(page);
    assert.equal(await judge(), 'unavailable');
  }
  for (const page of [{ version: 2 }, { entries: [{ type: 'session', id: 's', exp: 'soon' }] }]) {
    await send(page);
    assert.equal(await judge(), 'unavailable');
  }
  await send();
  assert.equal(await judge(), 'read pay');
  verifier.close();
  assert.equal(await judge(), 'unavailable');
});

test('an entry that is not understood sends every token to the server until it expires', async (t) => {
  for (const entry of [{ type: 'device' }, user({ id: 7 })]) {
    const { judge, send, clock, introspection } = await scriptedFeed(t);
    await send({ entries: [{ type: 'hint', optional: true }] });
    assert.equal(await judge(), 'read pay');
    await send({ entries: [entry] });
    assert.equal(await judge(), 'asked');
    introspection.reply(json({ error: 'invalid_client' }, 401));
    assert.equal(await judge(), 'unavailable');
    clock.timeOfDay += 700_000;
    await send();
    assert.equal(await judge(), 'read pay');
  }
});

test('an entry goes only once both clocks have passed it', async (t) => {
  const { judge, send, clock, seconds } = await scriptedFeed(t);
  const start = seconds();
  await send({ entries: [{ type: 'session', id: 's' }] });
  await send({ now: start + 9000 });
  assert.equal(await judge(), 'revoked');
  clock.timeOfDay += 9000_000;
  await send({ now: start });
  assert.equal(await judge(), 'revoked');
  await send();
  assert.equal(await judge(), 'read pay');
});

test('a reload forgets nothing while it runs, and no revocation after', async (t) => {
  const { judge, send, clock, seconds, introspection } = await scriptedFeed(t);
  const start = seconds();
  await send({ entries: [{ type: 'session', id: 'gone' }, { type: 'epoch', epoch: 7 }, user({ disabled: true })] });
  assert.equal(await judge({ sid: undefined }), 'read pay', 'an app named like the user');
  clock.timeOfDay += 100_000;
  await send({ reset: true, more: true });
  const later = { iat: start + 101 };
  assert.deepEqual([await judge({ sid: 'gone', sub: 'bob' }), await judge(later)], ['revoked', 'revoked']);
  await send();
  assert.deepEqual([await judge({ sid: 'gone', sub: 'bob' }), await judge(later)], ['revoked', 'read pay']);
  assert.equal(await judge({ tw_epoch: 7, iat: start }), 'revoked');
  assert.equal(await judge({ tw_epoch: 7, ...later }), 'read pay');
  assert.deepEqual([await judge({ iat: start }), await judge({ iat: start })], ['asked', 'asked']);
  assert.equal(introspection.requests.length, 1);
});

test('scopes are narrowed by the rules of the server, which is asked when they leave doubt', async (t) => {
  const changed = { type: 'scope', name: 'pay' };
  const privileged = { pay: { privileged: true, user_kind: null } };
  const forFirms = { pay: { privileged: false, user_kind: 'firm' } };
  const scopes = ['read', 'pay'];
  const exchanged = { tw_sources: [{ jti: 'parent', client_id: 'first', tw_epoch: 3 }] };
  const rows = [
    ['read pay', [], privileged],
    ['asked', [changed], privileged],
    ['read', [changed, app({ scopes })], privileged],
    ['read pay', [changed, app({ scopes, allow_privileged: true })], privileged],
    ['asked', [changed, app({ scopes, allow_privileged: true })], privileged, exchanged],
    ['asked', [changed], forFirms],
    ['read', [user()], forFirms],
    ['read pay', [changed, user({ kind: 'firm' })], forFirms],
    ['read pay', [changed], forFirms, { sid: undefined }],
    ['openid', [user({ permissions: [] })], {}, { scope: 'openid read' }],
    ['asked', [{ type: 'max_age', client_id: 'app' }]],
    ['read pay', [{ type: 'max_age', client_id: 'app' }], {}, { sid: undefined }],
    ['asked', [{ type: 'max_age', client_id: 'first' }], {}, exchanged],
    ['asked', [app({ id: 'first' })], {}, exchanged],
    ['revoked', [{ type: 'token', jti: 'parent' }], {}, exchanged],
    ['revoked', [{ type: 'epoch', epoch: 3 }], {}, exchanged],
  ];
  for (const [wanted, entries, restricted_scopes = {}, claims] of rows) {
    const { judge, send } = await scriptedFeed(t);
    await send({ entries, restricted_scopes });
    assert.equal(await judge(claims), wanted, JSON.stringify([entries, restricted_scopes, claims]));
  }
});

test("the server's answer is kept only until its own expiry or more news", async (t) => {
  const { judge, send, introspection, clock, seconds } = await scriptedFeed(t);
  await send({ entries: [{ type: 'max_age', client_id: 'app' }] });
  introspection.reply(json({ active: true, aud: AUDIENCE, scope: 'read', exp: seconds() + 10 }));
  assert.deepEqual([await judge(), await judge()], ['read', 'read']);
  clock.timeOfDay += 10_000;
  assert.equal(await judge(), 'asked');
  await send({ entries: [user()] });
  introspection.reply(json({ active: false, tokenwheel_reason: 'added_later' }));
  assert.equal(await judge(), 'revoked');
});

test('unknown keys share one fetch, and are 503 unless the server disowns them', async (t) => {
  const { verifier, sign, judge, send, keys, clock } = await scriptedFeed(t);
  const made = await Promise.all(['a', 'b', 'c'].map((kid) => sign({}, { kid })));
  await clock.pass(1000);
  assert.deepEqual(await Promise.all(made.map((token) => standing(verifier, token))), Array(3).fill('unknownKey'));
  assert.equal(keys.requests.length, 2);
  await clock.pass(1000);
  keys.reply(json({}, 503));
  assert.equal(await judge({}, { kid: 'a' }), 'unavailable');
  await clock.pass(1000);
  await send({ keys: ['a'] });
  assert.equal(await judge({}, { kid: 'a' }), 'unavailable');
  assert.equal(await judge(), 'asked');
});
