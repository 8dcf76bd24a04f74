// The recipes for programs from PyPI. `scripts/test --all` installs and runs them.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { arrivalAt, press } from '../support/browser.js';
import { serveApp, startProcess, startTokenwheel } from '../support/processes.js';
import { shows, startRecipe, within } from './recipe.js';

test('django-allauth admits a member and refuses a stranger', async (t) => {
  const { url, logIn } = await startRecipe(t, 'django-allauth');
  await shows(await logIn('alice', url, 'Continue'), 'Hello, alice@example.com');
  await shows(await logIn('mallory', url, 'Continue'), 'Third-Party Login Failure');
});

test('MSAL takes its answer by form_post, admits a member and refuses a stranger', async (t) => {
  const { url, logIn } = await startRecipe(t, 'msal');
  await shows(await logIn('alice', url), 'Hello, alice@example.com');
  await shows(await logIn('mallory', url), 'Forbidden');
});

test("FastMCP's client registers itself, and its server has the tool only for a member", async (t) => {
  const { folder, env, logIn } = await startRecipe(t, 'fastmcp');
  for (const [user, expected] of [
    ['alice', /^Hello, alice$/m],
    ['mallory', /Unknown tool: 'greet'/],
  ]) {
    const client = await startProcess(t, 'python', [join(folder, 'client.py')], /^(https:\S+)\n/m, {
      ...env,
      BROWSER: 'echo',
    });
    await press(await logIn(user, client.match[1]), 'Allow');
    await client.exited;
    assert.match(client.output(), expected);
  }
});

test('JupyterHub admits a member and refuses a stranger', async (t) => {
  const { url, logIn } = await startRecipe(t, 'jupyterhub');
  // Its proxy listens before the hub does.
  await within(60, async () => (await fetch(`${url}/hub/health`)).ok);
  await shows(await logIn('alice', url), 'Start My Server');
  await shows(await logIn('mallory', url), 'not currently authorized');
});

test('Synapse admits a member, and loses her when she is revoked', async (t) => {
  const [{ url, logIn, admin }, chat] = [await startRecipe(t, 'synapse'), await serveApp(t)];
  const api = `${url}/_matrix/client/v3`;
  const start = `${api}/login/sso/redirect?redirectUrl=${chat}`;
  await shows(await logIn('mallory', start), 'not allowed to log in');
  const page = await logIn('alice', start);
  await page.getByRole('link', { name: 'Continue' }).click();
  const body = JSON.stringify({
    type: 'm.login.token',
    token: (await arrivalAt(page, chat)).searchParams.get('loginToken'),
  });
  const login = await (await fetch(`${api}/login`, { method: 'POST', body })).json();
  const whoami = () => fetch(`${api}/account/whoami`, { headers: { authorization: `Bearer ${login.access_token}` } });
  assert.equal((await (await whoami()).json()).user_id, '@alice:localhost');
  await admin(['revoke', '--subject', 'alice']);
  await within(5, async () => (await whoami()).status === 401);
});

test('python-jose verifies an ID token with the whole key set', async (t) => {
  const { url, admin } = await startTokenwheel(t);
  await admin('POST', '/clients', { name: 'App', client_id: 'app', kind: 'web' });
  await admin('POST', '/signing-key-rotations', {});
  const { id_token } = await admin('POST', '/sessions', { client_id: 'app', subject: 'ann', scope: 'openid' });
  const keys = await (await fetch(`${url}/oauth/jwks`)).text();
  const program =
    "import sys; from jose import jwt; print(jwt.decode(*sys.argv[1:], ['RS256'], audience='app')['sub'])";
  const python = new URL('../../.venv-apps/bin/python', import.meta.url).pathname;
  assert.equal(execFileSync(python, ['-c', program, id_token, keys], { encoding: 'utf8' }), 'ann\n');
});
