// Our client against npm oidc-provider, which ends a grant on any reuse of a refresh token.
import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { test } from 'node:test';
import Provider from 'oidc-provider';
import { newPage, press } from './support/browser.js';
import { newVault } from './support/cli.js';
import { serve } from './support/processes.js';

async function startProvider(t) {
  const issuer = await serve(t, (request, response) => handle(request, response));
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'cli',
        application_type: 'native',
        token_endpoint_auth_method: 'none',
        grant_types: ['authorization_code', 'refresh_token'],
        redirect_uris: ['http://127.0.0.1/callback'],
      },
    ],
    features: { revocation: { enabled: true } },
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
  await page.locator('[name=login]').fill('alice');
  await page.locator('[name=password]').fill('anything');
  await press(page, 'Sign-in');
  await press(page, 'Continue');
  assert.equal((await login.done).code, 0);

  const token = await vault.output(['token', 'work', '--refresh']);
  assert.equal((await whoHolds(token)).sub, 'alice');
  await vault.output(['logout', 'work']);
  assert.deepEqual([seen.revokedGrants, (await whoHolds(token)).error], [1, 'invalid_token']);
  assert.equal((await vault.start(['token', 'work']).done).code, 3);
});
