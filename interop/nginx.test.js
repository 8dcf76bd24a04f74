// Debian's nginx guards an API with /oauth/check, set up by the very block that docs/verifier.md shows.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { freePort, scratchFolder, serve, startProcess, startTokenwheel } from './support/processes.js';

const AUDIENCE = 'https://api.example.com';

async function startNginx(t, tokenwheel, api) {
  const guide = readFileSync(new URL('../docs/verifier.md', import.meta.url), 'utf8');
  const locations = /```nginx\n(.*?)```/s
    .exec(guide)[1]
    .replace('http://127.0.0.1:8700', tokenwheel)
    .replace('http://127.0.0.1:3000', api);
  const [folder, port] = [scratchFolder(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  const config = `daemon off; pid nginx.pid; error_log stderr notice; events {}
    http { access_log off; ${temporary.join(' ')} server { listen 127.0.0.1:${port}; ${locations} } }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  const args = ['-e', 'stderr', '-p', folder, '-c', 'nginx.conf'];
  await startProcess(t, 'nginx', args, /start worker process/, { PATH: `${process.env.PATH}:/usr/sbin` });
  return `http://127.0.0.1:${port}`;
}

test('nginx auth_request', async (t) => {
  const server = await startTokenwheel(t);
  let served = 0;
  const api = await serve(t, async (request, response) => {
    served += 1;
    const identity = Object.entries(request.headers).filter(([name]) => /tokenwheel/.test(name));
    const body = Buffer.concat(await request.toArray()).toString();
    response.statusCode = request.url.endsWith('/broken') ? 500 : 200;
    response.end(JSON.stringify({ ...Object.fromEntries(identity), body }));
  });
  const proxy = await startNginx(t, server.url, api);
  const register = (fields) => server.admin('POST', '/clients', { name: 'App', scopes: ['read', 'write'], ...fields });
  const app = await register({ audiences: [AUDIENCE], grant_types: ['refresh_token', 'client_credentials'] });
  const logIn = (scope, client = app) =>
    server.admin('POST', '/sessions', { client_id: client.client_id, subject: 'zoë', scope });
  const call = (tokens, { path = '/orders/1', headers, origin = proxy, ...rest } = {}) =>
    fetch(origin + path, {
      headers: { ...(tokens && { authorization: `Bearer ${tokens.access_token}` }), ...headers },
      ...rest,
    });
  const refused = async (status, header, expected, ...request) => {
    const before = served;
    const response = await call(...request);
    assert.equal(response.status, status);
    assert.match(response.headers.get(header), expected);
    assert.equal(served, before, 'the API was reached');
  };
  const forged = Object.fromEntries(
    ['Subject', 'Client-Id', 'Scope', 'Session-Id', 'Session_Id'].map((name) => [`X-Tokenwheel-${name}`, 'forged']),
  );

  await t.test('the API gets the body and the real identity, whatever the caller claims', async () => {
    const tokens = await logIn('read write');
    const response = await call(tokens, { method: 'POST', body: 'one pizza', headers: forged });
    assert.deepEqual(await response.json(), {
      'x-tokenwheel-subject': 'zo%C3%AB',
      'x-tokenwheel-client-id': app.client_id,
      'x-tokenwheel-scope': 'read write',
      'x-tokenwheel-session-id': tokens.session_id,
      body: 'one pizza',
    });
  });

  await t.test('a caller with no session cannot claim one', async () => {
    const { client_id, client_secret } = app;
    const body = new URLSearchParams({ grant_type: 'client_credentials', scope: 'read', client_id, client_secret });
    const tokens = await (await fetch(`${server.url}/oauth/token`, { method: 'POST', body })).json();
    const seen = await (await call(tokens, { headers: forged })).json();
    assert.equal(seen['x-tokenwheel-subject'], client_id);
    assert.equal(seen['x-tokenwheel-session-id'], undefined);
  });

  await t.test('refusals keep their challenge', async () => {
    await refused(401, 'www-authenticate', /^Bearer$/, null, { headers: forged });
    await refused(401, 'www-authenticate', /^Bearer$/, null, { method: 'OPTIONS' });
    await refused(401, 'www-authenticate', /invalid_token/, { access_token: 'nonsense' });
    const tokens = await logIn('read');
    await server.admin('POST', '/revocations', { session_id: tokens.session_id });
    await refused(401, 'www-authenticate', /revoked/, tokens);
  });

  await t.test("the caller's query loosens nothing", async () => {
    const path = '/orders/1?audience=other&scope=write';
    await refused(403, 'www-authenticate', /insufficient_scope.*scope="read"/, await logIn('write'), { path });
    const other = await logIn('read write', await register({ audiences: ['other'] }));
    await refused(401, 'www-authenticate', /audience/, other, { path });
  });

  await t.test("the API's own 500 is left alone", async () => {
    assert.equal((await call(await logIn('read'), { path: '/orders/broken' })).status, 500);
  });

  await t.test('a 503 stays a 503, and a stopped server is one too', async () => {
    const tokens = await logIn('read');
    // A token in a newer format is one that this server cannot judge.
    const newer = { access_token: `tw_at_${Buffer.alloc(64, 2).toString('base64url')}` };
    await refused(503, 'retry-after', /^1$/, newer, { origin: server.url, path: '/oauth/check' });
    await refused(503, 'retry-after', /^1$/, newer, { method: 'POST', body: 'one pizza' });
    await server.stop();
    await refused(503, 'retry-after', /^1$/, tokens);
  });
});
