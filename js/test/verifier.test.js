// The verifier against the real server.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { test } from 'node:test';
import { decodeProtectedHeader } from 'jose';
import { Client } from 'tokenwheel';
import { until } from '../../faults/support/processes.js';
import { serve } from '../../interop/support/processes.js';
import { realWorld, standing } from './support/tokenwheel.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';

test('the verifier', async (t) => {
  const server = await realWorld(t);
  const { admin, asApp, newApp, newSession } = server;
  let introspections = 0;
  const fetch = (url, init) => {
    if (url.endsWith('/introspect')) introspections++;
    return globalThis.fetch(url, init);
  };
  const verifier = await server.newVerifier(t, { fetch });
  const becomes = (token, wanted) => until(wanted, async () => (await standing(verifier, token)) === wanted);
  const newToken = async (app, subject) => {
    const { access_token } = await newSession(app, subject);
    assert.equal(await standing(verifier, access_token), 'read write');
    return access_token;
  };

  await t.test('follows every way to end or narrow a JWT, without asking about any', async () => {
    const changes = [
      ['revoked', (app, subject) => admin('POST', '/revocations', { client_id: app.client_id, subject })],
      ['revoked', (app, _, token) => asApp(app, '/oauth/revoke', { token })],
      ['revoked', (_, subject) => admin('PATCH', `/users/${subject}`, { disabled: true })],
      ['revoked', (app) => admin('PATCH', `/clients/${app.client_id}`, { disabled: true })],
      ['revoked', (app) => admin('DELETE', `/clients/${app.client_id}`)],
      ['read', (_, subject) => admin('PATCH', `/users/${subject}`, { permissions: ['read'] })],
      ['write', (app) => admin('PATCH', `/clients/${app.client_id}`, { scopes: ['write'] })],
    ];
    const bystander = await newToken(await newApp(), 'bystander');
    for (const [index, [wanted, change]] of changes.entries()) {
      const app = await newApp();
      const token = await newToken(app, `user-${index}`);
      await change(app, `user-${index}`, token);
      await becomes(token, wanted);
    }
    assert.equal(await standing(verifier, bystander), 'read write');
    assert.equal(introspections, 0);
  });

  await t.test("refuses an app's own token once its epoch is replaced", async () => {
    const app = await newApp({ grant_types: ['client_credentials'] });
    const issue = () => asApp(app, '/oauth/token', { grant_type: 'client_credentials', scope: 'read' });
    const { access_token } = await issue();
    assert.equal(await standing(verifier, access_token), 'read');
    await admin('POST', '/revocations', { client_id: app.client_id });
    await becomes(access_token, 'revoked');
    assert.equal(await standing(verifier, (await issue()).access_token), 'read');
  });

  await t.test("reads a token in Zaikio's shape as any other", async () => {
    const app = await newApp({ profile: 'zaikio', profile_claims: true, access_token_alg: 'RS256' });
    const token = await newToken(app, 'zoe');
    assert.equal((await verifier.verify(token)).subject, 'zoe');
    await admin('PATCH', '/users/zoe', { disabled: true });
    await becomes(token, 'revoked');
  });

  await t.test('refuses an exchanged token with its source', async () => {
    const app = await newApp();
    const middle = await newApp({ grant_types: [EXCHANGE], exchange_from: [app.client_id] });
    const { access_token } = await asApp(middle, '/oauth/token', {
      grant_type: EXCHANGE,
      subject_token: await newToken(app, 'ann'),
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
      scope: 'read',
    });
    const { subject, actor } = await verifier.verify(access_token);
    assert.deepEqual([subject, actor], ['ann', middle.client_id]);
    await admin('PATCH', `/clients/${app.client_id}`, { disabled: true });
    await becomes(access_token, 'revoked');
  });

  await t.test('asks about opaque tokens, and takes no refresh token for one', async () => {
    const session = await newSession(await newApp({ access_token_format: 'opaque' }), 'ann');
    assert.equal(await standing(verifier, session.access_token), 'read write');
    assert.equal(await standing(verifier, session.refresh_token), 'invalid');
    await admin('POST', '/revocations', { session_id: session.session_id });
    assert.equal(await standing(verifier, session.access_token), 'revoked');
  });

  for (const access_token_format of ['jwt', 'opaque']) {
    await t.test(`fails closed on a bound token and on an app with keys: ${access_token_format}`, async (t) => {
      const app = await newApp({ access_token_format });
      const origin = await serve(t, (request, response) => response.end(request.headers.authorization));
      const credentials = { clientId: app.client_id, clientSecret: app.client_secret };
      const client = new Client({ issuer: server.url, ...credentials, origins: [origin], dpop: true });
      await client.addRefreshToken((await newSession(app, 'ann')).refresh_token);
      const [, bound] = (await (await client.fetch(origin)).text()).split(' ');
      assert.equal(await standing(verifier, bound), 'binding');

      const token = await newToken(app, 'ann');
      await admin('PATCH', `/clients/${app.client_id}`, { require_app_key: true });
      await becomes(token, 'appKey');
    });
  }

  await t.test('answers as RFC 6750 asks', async (t) => {
    const origin = await serve(t, (request, response) =>
      verifier.verifyRequest(request, { scope: request.url.slice(1) }).then(
        () => response.end(),
        (error) => response.writeHead(error.status, error.headers).end(),
      ),
    );
    const token = await newToken(await newApp({ access_token_alg: 'EdDSA' }), 'ann');
    const elsewhere = await newSession(await newApp({ audiences: ['https://other.example'] }), 'ann');
    const answers = [
      ['read', [`bearer ${token}`], /^200 $/],
      ['pay', [`Bearer ${token}`], /^403 Bearer error="insufficient_scope", .*, scope="pay"$/],
      ['read', [], /^401 Bearer$/],
      ['read', [`DPoP ${token}`], /^401 Bearer$/],
      ['read', ['Bearer nonsense'], /^401 Bearer error="invalid_token"/],
      ['read', [`Bearer ${elsewhere.access_token}`], /^401 .*another audience/],
      ['read', [`Bearer ${token}`, 'Bearer other'], /^400 Bearer error="invalid_request"/],
    ];
    for (const [scope, authorization, wanted] of answers) {
      const [response] = await once(get(`${origin}/${scope}`, { headers: { authorization } }), 'response');
      assert.match(`${response.resume().statusCode} ${response.headers['www-authenticate'] ?? ''}`, wanted);
      const request = new Request(origin, { headers: authorization.map((value) => ['authorization', value]) });
      const { status = 200 } = await verifier.verifyRequest(request, { scope }).catch((error) => error);
      assert.equal(status, response.statusCode);
    }
    for (const misuse of ['pay', ['pay'], { scopes: 'pay' }]) {
      await assert.rejects(verifier.verify(token, misuse), { kind: 'configuration' });
    }
  });

  await t.test('does not start with the wrong secret', async (t) => {
    await assert.rejects(server.newVerifier(t, { clientSecret: 'wrong' }), { kind: 'configuration' });
  });

  await t.test('drops a withdrawn key, and learns its successor', async () => {
    const app = await newApp();
    const token = await newToken(app, 'ann');
    await admin('POST', `/signing-keys/${decodeProtectedHeader(token).kid}/withdrawal`);
    await becomes(token, 'unknownKey');
    await newToken(app, 'ann');
  });
});
