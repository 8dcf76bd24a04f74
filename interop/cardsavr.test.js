// npm @strivve/strivve-sdk, unmodified, logs agents in and hands cardholders over, through TLS.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import sdk from '@strivve/strivve-sdk/lib/cardsavr/CardsavrJSLibrary-2.0.js';
import { scratchFolder, startTokenwheel } from './support/processes.js';

const PASSWORD = 'pässword of an agent';
const newKey = () => randomBytes(32).toString('base64');

/** A server that answers as 127.0.0.1 and as localhost, with one app and two agents. */
async function start(t) {
  const folder = scratchFolder();
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(folder, name));
  const newCertificate = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=localhost';
  const names = ['-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
  execFileSync('openssl', [...newCertificate.split(' '), ...names, '-out', cert, '-keyout', key], { stdio: 'pipe' });
  const flags = ['--tls-cert', cert, '--tls-key', key, '--handoff-domains', '127.0.0.1,localhost'];
  const { url, adminToken } = await startTokenwheel(t, flags);
  const ca = readFileSync(cert, 'utf8');

  const send = async (method, path, body, authorization) => {
    const headers = { 'content-type': 'application/json', ...(authorization && { authorization }) };
    const [response] = await once(request(url + path, { method, ca, headers }).end(JSON.stringify(body)), 'response');
    return { status: response.statusCode, body: await json(response) };
  };
  const admin = async (method, path, fields) => {
    const { status, body } = await send(method, `/admin/v1${path}`, fields, `Bearer ${adminToken}`);
    assert.ok(status < 300, body.detail);
    return body;
  };
  const app = await admin('POST', '/clients', { name: 'Cards', client_id: 'Card app', profile: 'cardsavr' });
  await admin('POST', '/users', { username: 'Bank', password: PASSWORD, role: 'customer_agent' });
  await admin('POST', '/users', { username: 'front', password: PASSWORD, role: 'cardholder_agent' });

  const logIn = async (username, { password = PASSWORD, key = app.integrator_key, host = '127.0.0.1' } = {}) => {
    const session = new sdk.CardsavrSession(url.replace('127.0.0.1', host), key, app.client_id, true, ca);
    assert.equal((await session.init(username, password)).body.user.username, username);
    return session;
  };
  const redeem = (username, grant) => {
    const client = { client_id: app.client_id, client_secret: app.integrator_key };
    return send('POST', '/oauth/token', {
      grant_type: 'urn:tokenwheel:grant-type:handoff',
      username,
      grant,
      ...client,
    });
  };
  return { admin, logIn, redeem };
}

function refused(call, status, cause) {
  return assert.rejects(call, (error) => {
    assert.equal(error.statusCode, status, error.message);
    assert.match(error.response.body._errors[0].message, cause);
    return true;
  });
}

test('a customer agent hands a cardholder to a front end, which manages that one and no other', async (t) => {
  const { logIn } = await start(t);
  const [bank, front, stranger] = await Promise.all(['Bank', 'front', 'front'].map((name) => logIn(name)));
  assert.ok(Number.isSafeInteger(bank.getSessionUserId()));
  const [safeKey, nextKey] = [newKey(), newKey()];
  const fields = { cuid: 'zoë 1+1', first_name: 'Zoë', email: 'zoe@example.com', custom_data: { tier: 2 } };
  const created = await bank.createCardholder(fields, safeKey);
  assert.ok(created.headers.get('x-cardsavr-signature'), 'the SDK checks an answer only if it is signed');
  const { grant, ...zoe } = created.body;
  assert.deepEqual(zoe, { ...zoe, ...fields, type: 'ephemeral' });
  const other = (await bank.createCardholder({})).body;

  await refused(front.getCardholder(zoe.id), 404, /no such cardholder/);
  assert.deepEqual((await front.authorizeCardholder(grant)).body, { cardholder: zoe, cardholder_safe_key: safeKey });
  await front.updateCardholder(zoe.id, { last_name: 'Lee' }, nextKey, safeKey);
  await refused(front.getCardholder(zoe.id, safeKey), 403, /safe key/);
  assert.equal((await front.getCardholder(zoe.id, nextKey)).body.last_name, 'Lee');

  const listed = async (session, ...query) => (await session.getCardholders(...query)).body.map(({ id }) => id);
  assert.deepEqual(await listed(front, {}), [zoe.id]);
  assert.deepEqual(await listed(stranger, null), []);
  assert.deepEqual(await listed(bank, { cuid: zoe.cuid }), [zoe.id]);
  assert.deepEqual(await listed(bank, { ids: [zoe.id, other.id] }, { page: 2, page_length: 1 }), [other.id]);
  for (const [session, id] of [
    [front, other.id],
    [stranger, zoe.id],
  ]) {
    await refused(session.getCardholder(id), 404, /no such cardholder/);
    await refused(session.updateCardholder(id, { email: 'x' }), 404, /no such cardholder/);
    await refused(session.deleteCardholder(id), 404, /no such cardholder/);
  }

  await front.refresh();
  await front.deleteCardholder(zoe.id);
  await bank.deleteCardholders({ cuid: other.cuid });
  assert.deepEqual(await listed(bank, {}), []);
  const saved = front.getSerializedSessionData();
  assert.equal((await front.end()).statusCode, 200);
  front.deserializeSessionData(saved);
  await refused(front.refresh(), 401, /logged out/);
});

test('a grant fails when altered, on another domain, with the wrong username, spent or expired', async (t) => {
  const { admin, logIn, redeem } = await start(t);
  const [bank, front] = [await logIn('Bank'), await logIn('front')];
  const { grant, cuid } = (await bank.createCardholder({})).body;
  const [header, claims, signature] = grant.split('.');
  const moved = JSON.stringify({ ...JSON.parse(Buffer.from(claims, 'base64url')), aud: 'localhost' });
  const elsewhere = await logIn('front', { host: 'localhost' });
  await refused(elsewhere.authorizeCardholder(grant), 403, /the grant is/);
  const altered = [header, Buffer.from(moved).toString('base64url'), signature].join('.');
  await refused(elsewhere.authorizeCardholder(altered), 403, /the grant is/);
  assert.equal((await redeem('somebody else', grant)).body.error, 'invalid_grant');
  assert.equal((await redeem(cuid, grant)).status, 200);
  await refused(front.authorizeCardholder(grant), 403, /the grant is/);

  await admin('PATCH', '/clients/Card%20app', { handoff_ttl: 1 });
  const brief = (await bank.createCardholder({})).body;
  await setTimeout(1100);
  await refused(front.authorizeCardholder(brief.grant), 403, /the grant is/);
  assert.deepEqual((await front.getCardholders(null)).body, []);
});

test('a cardholder logs in with a password, comes back for a grant, or ends with the session', async (t) => {
  const { admin, logIn } = await start(t);
  await admin('PATCH', '/clients/Card%20app', { delete_ephemeral_users: true });
  const [bank, front] = [await logIn('Bank'), await logIn('front')];
  const zoe = (await bank.createCardholder({ cuid: 'zoe', type: 'persistent_all', password: PASSWORD })).body;
  const visitor = (await front.createCardholder({}, 'strivve')).body;
  assert.equal((await front.getCardholder(visitor.id, 'strivve')).body.cuid, visitor.cuid);

  const own = await logIn('zoe');
  assert.equal((await own.updateCardholder(own.getSessionUserId(), { last_name: 'Lee' })).body.id, zoe.id);
  await refused(own.getCardholder(visitor.id), 404, /no such cardholder/);

  const [listed] = (await bank.getCardholders({ cuid: 'zoe' }, {}, { 'x-cardsavr-hydration': '["grant"]' })).body;
  const upserted = (await bank.updateCardholder(null, { cuid: 'zoe', first_name: 'Zoë' })).body;
  for (const { grant } of [listed, upserted]) {
    assert.equal((await front.authorizeCardholder(grant)).body.cardholder.last_name, 'Lee');
  }
  await front.end();
  const names = (await admin('GET', '/users')).items.map(({ username }) => username);
  assert.deepEqual(names.sort(), ['Bank', 'front', 'zoe']);
});

test('of 16 concurrent uses of one grant, one succeeds', async (t) => {
  const { logIn } = await start(t);
  const { grant } = (await (await logIn('Bank')).createCardholder({})).body;
  const fronts = await Promise.all(Array.from({ length: 16 }, () => logIn('front')));
  const answers = await Promise.all(fronts.map((front) => front.authorizeCardholder(grant).catch((error) => error)));
  assert.deepEqual(answers.map(({ statusCode }) => statusCode).sort(), [200, ...Array(15).fill(403)]);
});

test('a login needs the password and the integrator key', async (t) => {
  const { logIn } = await start(t);
  await refused(logIn('front', { password: 'wrong' }), 403, /username or password/);
  await refused(logIn('nobody'), 403, /username or password/);
  await refused(logIn('front', { key: newKey() }), 403, /signature/);
});
