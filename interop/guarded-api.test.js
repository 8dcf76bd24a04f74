// The client commands, our server and two nodes of the verifier's example API, as separate processes.
import assert from 'node:assert/strict';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { newPage, press, signIn } from './support/browser.js';
import { headersFor, newVault, shown } from './support/cli.js';
import { binary, startProcess, startTokenwheel } from './support/processes.js';

// Only a name in tokens and proofs: the calls go to the nodes on loopback.
const API = 'https://api.example';
const PASSWORD = 'correct horse battery';

test('bound tokens from a browser login and a device login work once per proof, on any node', async (t) => {
  const [server, vault] = [await startTokenwheel(t), newVault()];
  await server.admin('POST', '/users', { id: 'alice', username: 'alice', password: PASSWORD });
  const api = await server.admin('POST', '/clients', { name: 'API', resource_server: true });
  const app = await server.admin('POST', '/clients', {
    name: 'Shell',
    type: 'public',
    scopes: ['read'],
    audiences: [`${API}/mcp`, 'https://other.example'],
    redirect_uris: ['http://127.0.0.1/callback'],
    grant_types: ['authorization_code', 'refresh_token', 'urn:ietf:params:oauth:grant-type:device_code'],
    require_dpop: true,
    require_dpop_nonce: true,
    require_pushed_requests: true,
  });
  const startNode = async () => {
    const { match } = await startProcess(t, join(dirname(binary), 'examples/guarded-api'), [], /listening on (\S+)\s/, {
      API_ISSUER: server.url,
      API_CLIENT_ID: api.client_id,
      API_CLIENT_SECRET: api.client_secret,
      API_PUBLIC_URL: API,
      API_SCOPE: 'read',
      API_NONCE_SECRET: 'the same on both nodes, and long enough',
    });
    return match[1];
  };
  const nodes = await Promise.all([startNode(), startNode()]);
  const challenge = (await fetch(`${nodes[0]}/echo`)).headers.get('www-authenticate');
  const [, path] = /^Bearer scope="read", resource_metadata="https:\/\/api\.example(\S+?)"/.exec(challenge);
  assert.deepEqual((await (await fetch(nodes[0] + path)).json()).authorization_servers, [server.url]);

  for (const way of ['pushed', 'device']) {
    await t.test(way, async (t) => {
      const flags = ['--issuer', server.url, '--client-id', app.client_id, '--scope', 'read', '--dpop', '--no-browser'];
      const login = vault.start(['login', way, `--${way}`, '--resource', `${API}/mcp`, ...flags]);
      t.after(() => login.child.kill());
      const page = await newPage(t);
      await page.goto(await shown(login, /(http\S+(request_uri|user_code)\S+)\s/));
      if (way === 'device') await press(page, 'Continue');
      await signIn(page, 'alice', PASSWORD);
      await press(page, 'Allow');
      assert.equal((await login.done).code, 0, login.printed.stderr);

      const token = await vault.output(['token', way, '--refresh']);
      assert.equal(JSON.parse(Buffer.from(token.split('.')[1], 'base64url')).aud, `${API}/mcp`);
      const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'whoami' } });
      const call = (node, headers) =>
        fetch(`${node}/mcp`, { method: 'POST', body, headers: { ...headers, 'content-type': 'application/json' } });
      const prove = (...more) => headersFor(vault, [way, `${API}/mcp`, '--method', 'post', ...more]);
      const nonce = (await call(nodes[0], await prove())).headers.get('dpop-nonce');
      const proven = await prove('--nonce', nonce);
      const { result } = await (await call(nodes[1], proven)).json();
      assert.equal(JSON.parse(result.content[0].text).subject, 'alice');
      assert.match((await call(nodes[0], proven)).headers.get('www-authenticate'), /used before/);
      assert.equal((await call(nodes[0], { authorization: `Bearer ${token}` })).status, 401);
      assert.match((await vault.start(['logout', way]).done).stderr, /revoked the session/);
    });
  }
});
