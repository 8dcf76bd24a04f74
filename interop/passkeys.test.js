// Passkeys, with Chromium's virtual authenticator.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { decodeJwt } from 'jose';

import { heading, inspect } from './support/account.js';
import { arrivalAt, newPage, press, signIn } from './support/browser.js';
import { freePort, serveApp, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';

test('a passkey is made for an app that needs one, and used by autofill, by its button and after a password', async (t) => {
  const [port, app] = [await freePort(), await serveApp(t)];
  const issuer = `http://localhost:${port}`;
  const server = await startTokenwheel(t, ['--issuer', issuer], { listen: `127.0.0.1:${port}` });
  await server.admin('POST', '/users', { id: 'ann', username: 'Ann Øst', password: PASSWORD });
  const client = { client_id: 'bank', name: 'Bank', kind: 'web', consent: 'skip', redirect_uris: [app] };
  const { client_secret } = await server.admin('POST', '/clients', { ...client, require_second_step: true });
  const request = { client_id: 'bank', response_type: 'code', scope: 'openid', prompt: 'login' };
  const loginUrl = `${issuer}/oauth/authorize?${new URLSearchParams(request)}`;

  const page = await newPage(t);
  const methods = async () => {
    const code = (await arrivalAt(page, app)).searchParams.get('code');
    const body = new URLSearchParams({ grant_type: 'authorization_code', code, client_id: 'bank', client_secret });
    return decodeJwt((await (await fetch(`${issuer}/oauth/token`, { method: 'POST', body })).json()).id_token).amr;
  };
  await page.goto(loginUrl);
  await inspect(page, 'Sign in');
  await signIn(page, 'Ann Øst', PASSWORD);
  await inspect(page, 'Bank needs a second step');

  const devTools = await page.context().newCDPSession(page);
  await devTools.send('WebAuthn.enable');
  const options = { protocol: 'ctap2', transport: 'internal', hasResidentKey: true, hasUserVerification: true };
  const device = await devTools.send('WebAuthn.addVirtualAuthenticator', { options });
  const setVerified = (isUserVerified) => devTools.send('WebAuthn.setUserVerified', { ...device, isUserVerified });
  await page.getByRole('link', { name: 'Add a passkey' }).click();
  await press(page, 'Add a passkey');
  await page.getByText('Try again.').waitFor();
  await setVerified(true);
  await press(page, 'Add a passkey');
  await page.getByRole('link', { name: 'I have saved them' }).click();
  assert.deepEqual(await methods(), ['pwd', 'pop', 'mfa']);

  await page.goto(`${issuer}/account/passkeys`);
  await press(page, 'Add a passkey');
  await page.getByText('has a passkey for your account already').waitFor();
  await inspect(page, 'Passkeys');

  // The virtual authenticator picks the passkey that autofill offers.
  await page.goto(loginUrl, { waitUntil: 'commit' });
  assert.deepEqual(await methods(), ['pop', 'mfa']);

  await page.addInitScript(() => {
    if (globalThis.PublicKeyCredential) PublicKeyCredential.isConditionalMediationAvailable = undefined;
  });
  await page.goto(loginUrl);
  await press(page, 'Use a passkey');
  assert.deepEqual(await methods(), ['pop', 'mfa']);

  await page.goto(loginUrl);
  await signIn(page, 'Ann Øst', PASSWORD);
  await inspect(page, 'Use your passkey');
  await press(page, 'Use a passkey');
  assert.deepEqual(await methods(), ['pwd', 'pop', 'mfa']);

  const plain = await newPage(t, { javaScriptEnabled: false });
  await plain.goto(loginUrl);
  await signIn(plain, 'Ann Øst', PASSWORD);
  await plain.getByText('has JavaScript turned off').waitFor();
  await plain.getByRole('link', { name: 'Use a recovery code' }).click();
  await heading(plain, 'Enter a recovery code');
});
