// Our client against npm oidc-provider, which ends a grant on any reuse of a refresh token.
import assert from 'node:assert/strict';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { test } from 'node:test';
import Provider from 'oidc-provider';
import { newPage, press } from './support/browser.js';
import { headersFor, newVault, shown } from './support/cli.js';
import { serve } from './support/processes.js';

async function startProvider(t, features = {}) {
  const issuer = await serve(t, (request, response) => handle(request, response));
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'cli',
        application_type: 'native',
        token_endpoint_auth_method: 'none',
        grant_types: ['authorization_code', 'refresh_token', 'urn:ietf:params:oauth:grant-type:device_code'],
        redirect_uris: ['http://127.0.0.1/callback'],
      },
    ],
    features: { revocation: { enabled: true }, deviceFlow: { enabled: true }, ...features },
    jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
  });
  const handle = provider.callback();
  const seen = { refreshes: 0, errors: 0, revokedGrants: 0 };
  provider.on('refresh_token.consumed', () => seen.refreshes++);
  provider.on('grant.error', () => seen.errors++);
  provider.on('grant.revoked', () => seen.revokedGrants++);
  const whoHolds = async (token) =>
    (await fetch(`${issuer}/me`, { headers: { authorization: `Bearer ${token}` } })).json();
  return { issuer, provider, seen, whoHolds };
}

async function signIn(page) {
  await page.locator('[name=login]').fill('alice');
  await page.locator('[name=password]').fill('anything');
  await press(page, 'Sign-in');
  await press(page, 'Continue');
}

const withNonces = () => ({ dPoP: { enabled: true, nonceSecret: randomBytes(32), requireNonce: () => true } });

/** The account `work` holds tokens that work with its key alone, before and after a refresh, until it logs out. */
async function assertBound(vault, { issuer, seen, whoHolds }) {
  const call = async (headers) => fetch(`${issuer}/me`, { headers });
  const headers = (...flags) => headersFor(vault, ['work', `${issuer}/me`, ...flags]);
  const challenge = await call(await headers());
  assert.match(challenge.headers.get('www-authenticate'), /use_dpop_nonce/);
  const nonce = ['--nonce', challenge.headers.get('dpop-nonce')];
  const proven = await headers(...nonce);
  assert.equal((await (await call(proven)).json()).sub, 'alice');
  assert.equal((await call(proven)).status, 401);

  const token = await vault.output(['token', 'work', '--refresh']);
  assert.equal((await whoHolds(token)).error, 'invalid_token');
  assert.equal((await call(await headers(...nonce))).status, 200);
  assert.deepEqual([seen.refreshes, seen.revokedGrants], [1, 0]);
  await vault.output(['logout', 'work']);
  assert.equal(seen.revokedGrants, 1);
}

test('32 processes share one vault: one refresh, no logout', async (t) => {
  const [{ issuer, provider, seen, whoHolds }, vault] = [await startProvider(t), newVault()];
  const grant = new provider.Grant({ accountId: 'alice', clientId: 'cli' });
  grant.addOIDCScope('openid');
  const fields = {
    accountId: 'alice',
    client: await provider.Client.find('cli'),
    grantId: await grant.save(),
    scope: 'openid',
  };
  const input = await new provider.RefreshToken({ ...fields, gty: 'authorization_code' }).save();
  await vault.output(['account', 'add', 'work', '--token-url', `${issuer}/token`, '--client-id', 'cli'], { input });
  const all = (args) => Promise.all(Array.from({ length: 32 }, () => vault.output(args)));

  const tokens = new Set(await all(['token', 'work']));
  assert.deepEqual([tokens.size, seen], [1, { refreshes: 1, errors: 0, revokedGrants: 0 }]);
  assert.equal((await whoHolds([...tokens][0])).sub, 'alice');

  // Forced refreshes take turns, so none presents a token that another has used.
  await all(['token', 'work', '--refresh']);
  assert.deepEqual([seen.refreshes > 1, seen.errors, seen.revokedGrants], [true, 0, 0]);
  assert.equal((await whoHolds(await vault.output(['token', 'work']))).sub, 'alice');
});

test('login by browser, refresh and logout', async (t) => {
  const [{ issuer, seen, whoHolds }, vault] = [await startProvider(t), newVault()];
  const login = await vault.startLogin(t, ['work', '--issuer', issuer, '--client-id', 'cli', '--scope', 'openid']);
  const page = await newPage(t);
  await page.goto(login.url);
  await signIn(page);
  assert.equal((await login.done).code, 0);

  const token = await vault.output(['token', 'work', '--refresh']);
  assert.equal((await whoHolds(token)).sub, 'alice');
  await vault.output(['logout', 'work']);
  assert.deepEqual([seen.revokedGrants, (await whoHolds(token)).error], [1, 'invalid_token']);
  assert.equal((await vault.start(['token', 'work']).done).code, 3);
});

test('a pushed login with DPoP and nonces', async (t) => {
  const pushedAuthorizationRequests = { enabled: true, requirePushedAuthorizationRequests: true };
  const [server, vault] = [await startProvider(t, { ...withNonces(), pushedAuthorizationRequests }), newVault()];
  const flags = ['--client-id', 'cli', '--scope', 'openid', '--dpop', '--no-browser'];
  const login = vault.start(['login', 'work', '--issuer', server.issuer, ...flags]);
  t.after(() => login.child.kill());
  const page = await newPage(t);
  await page.goto(await shown(login, /(http\S+request_uri\S+)\s/));
  await signIn(page);
  assert.equal((await login.done).code, 0, login.printed.stderr);
  await assertBound(vault, server);
});

test('device login with DPoP and nonces, and one that is declined', async (t) => {
  const [server, vault] = [await startProvider(t, withNonces()), newVault()];
  const flags = ['--issuer', server.issuer, '--client-id', 'cli', '--scope', 'openid', '--device', '--dpop'];
  const [approved, declined] = ['work', 'other'].map((name) => vault.start(['login', name, ...flags]));
  t.after(() => [approved, declined].forEach((login) => login.child.kill()));
  const page = await newPage(t);
  await page.goto(await shown(declined, /(http\S+user_code\S+)\s/));
  await press(page, '[ Abort ]');
  await page.goto(await shown(approved, /device:\n(\S+)\s/));
  await page.locator('[name=user_code]').fill(await shown(approved, /Enter the code (\S+)\s/));
  await press(page, 'Continue');
  await press(page, 'Continue');
  await signIn(page);

  assert.equal((await approved.done).code, 0, approved.printed.stderr);
  assert.equal((await declined.done).code, 1);
  assert.match(declined.printed.stderr, /the login failed: .*access_denied/);
  await assertBound(vault, server);
});
