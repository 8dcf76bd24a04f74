// The recipes for programs from npm.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { shows, startRecipe, within } from './recipe.js';

test('Auth.js admits a member and refuses a stranger', async (t) => {
  const { url, logIn } = await startRecipe(t, 'authjs');
  await shows(await logIn('alice', url, 'Sign in with Tokenwheel'), 'Hello, alice@example.com');
  await shows(await logIn('mallory', url, 'Sign in with Tokenwheel'), 'Access Denied');
});

test('express-openid-connect admits a member, and loses each device as it is revoked', async (t) => {
  const { url, logIn, admin } = await startRecipe(t, 'express-openid-connect');
  await shows(await logIn('mallory', url), 'Forbidden');
  const devices = [];
  for (let count = 0; count < 2; count += 1) {
    devices.push(await logIn('alice', url));
    await shows(devices.at(-1), 'Hello, alice@example.com');
  }
  const isLoggedIn = async (page) => (await page.request.get(url, { maxRedirects: 0 })).ok();
  const [newest] = JSON.parse((await admin(['sessions', 'list', '--subject', 'alice', '--json'])).stdout);
  await admin(['revoke', '--session', newest.session_id]);
  await within(5, async () => !(await isLoggedIn(devices[1])));
  assert.ok(await isLoggedIn(devices[0]));
  await admin(['users', 'update', 'alice', '--disabled']);
  await within(5, async () => !(await isLoggedIn(devices[0])));
});

test('oidc-client-ts logs a member in, and Tokenwheel refuses a stranger', async (t) => {
  const { url, logIn } = await startRecipe(t, 'oidc-client-ts');
  await shows(await logIn('alice', url), 'Hello, alice@example.com');
  await shows(await logIn('mallory', url), 'Not signed in: access_denied');
});
