// Sign-in through npm oidc-provider as the upstream provider, in Chromium.
import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import Provider from 'oidc-provider';
import { arrivalAt, assertAccessible, newPage, press, signIn } from './support/browser.js';
import { newVault } from './support/cli.js';
import { serve, serveApp, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';
const SECRET = 'a secret: with+odd/characters';

/** Starts it, and adds it with `tokenwheel admin`. It is on another site, so cookies meet `SameSite`. */
async function startProvider(t, admin) {
  const issuer = (await serve(t, (request, response) => handle(request, response))).replace('127.0.0.1', 'localhost');
  const flags = ['--name', 'Corp', '--issuer', issuer, '--client-id', 'wheel', '--secret-stdin'];
  const { redirect_uri } = await admin(['providers', 'create', 'corp', ...flags], SECRET);
  const provider = new Provider(issuer, {
    clients: [{ client_id: 'wheel', client_secret: SECRET, redirect_uris: [redirect_uri] }],
    jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
    pkce: { required: () => true },
    claims: { email: ['email', 'email_verified'] },
    conformIdTokenClaims: false,
    findAccount: (_, sub) => ({
      accountId: sub,
      claims: () => ({ sub, email: `${sub}@corp.example`, email_verified: true }),
    }),
  });
  const handle = provider.callback();
}

async function logInUpstream(page, login) {
  await page.locator('[name=login]').fill(login);
  await page.locator('[name=password]').fill('anything');
  await press(page, 'Sign-in');
}

test('an upstream provider', async (t) => {
  const [server, app] = [await startTokenwheel(t), await serveApp(t)];
  const admin = async (args, input) =>
    JSON.parse(await newVault().output(['admin', '--data-dir', server.folder, '--json', ...args], { input }));
  await startProvider(t, admin);
  await server.admin('POST', '/users', { id: 'alice-id', username: 'alice', password: PASSWORD });
  const { client_id, client_secret } = await server.admin('POST', '/clients', {
    name: 'App',
    scopes: ['openid'],
    redirect_uris: [`${app}/callback`],
    consent: 'skip',
  });

  async function leave(page, more = {}) {
    const query = new URLSearchParams({ client_id, response_type: 'code', scope: 'openid', ...more });
    await page.goto(`${server.url}/oauth/authorize?${query}`);
    await press(page, 'Continue with Corp');
  }

  async function idClaims(page) {
    const code = (await arrivalAt(page, app)).searchParams.get('code');
    const body = new URLSearchParams({ grant_type: 'authorization_code', code, client_id, client_secret });
    return decodeJwt((await (await fetch(`${server.url}/oauth/token`, { method: 'POST', body })).json()).id_token);
  }

  await t.test(
    'a stranger stays out until the operator links the subject, and prompt=login goes upstream',
    async (t) => {
      const page = await newPage(t);
      await leave(page);
      await logInUpstream(page, 'a.smith');
      await press(page, 'Continue');
      await page.getByText('provider corp, subject a.smith').waitFor();
      await admin(['providers', 'link', 'corp', 'alice', '--upstream-subject', 'a.smith']);
      await page.getByRole('link', { name: 'Start again' }).click();
      await page.waitForURL('**/sign-in?*');
      await assertAccessible(page);
      await press(page, 'Continue with Corp');
      assert.equal((await idClaims(page)).sub, 'alice-id');

      const before = Math.floor(Date.now() / 1000);
      await leave(page, { prompt: 'login' });
      await logInUpstream(page, 'a.smith');
      assert.ok((await idClaims(page)).auth_time >= before);
      await admin(['providers', 'unlink', 'corp', 'alice']);
    },
  );

  await t.test('a user links an account', async (t) => {
    const page = await newPage(t);
    await page.goto(`${server.url}/account`);
    await signIn(page, 'alice', PASSWORD);
    await page.getByRole('link', { name: 'Manage linked accounts' }).click();
    await page.waitForURL('**/account/providers');
    await assertAccessible(page);
    await press(page, 'Link Corp');
    await logInUpstream(page, 'ally');
    await press(page, 'Continue');
    await page.getByRole('status').getByText('Linked.').waitFor();
    await assertAccessible(page);
    assert.equal((await admin(['providers', 'links', 'alice']))[0].upstream_subject, 'ally');
  });

  await t.test('a first sign-in creates a user once that is allowed', async (t) => {
    await admin(['providers', 'update', 'corp', '--create-users']);
    const page = await newPage(t);
    await leave(page);
    await logInUpstream(page, 'bea');
    await press(page, 'Continue');
    const user = await server.admin('GET', `/users/${(await idClaims(page)).sub}`);
    assert.equal(user.username, 'corp:bea@corp.example');
  });
});
