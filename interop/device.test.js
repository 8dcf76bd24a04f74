// npm openid-client as a device, then logging out, with the user in Chromium.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as oidc from 'openid-client';
import { arrivalAt, assertAccessible, newPage, press, signIn } from './support/browser.js';
import { serve, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';

test('a device is allowed, and its user logs out', async (t) => {
  const server = await startTokenwheel(t);
  const html = () => `<form method="post" action="${server.url}/oauth/logout">
    <input name="id_token_hint" value="${tokens.id_token}"><input name="state" value="a b">
    <input name="post_logout_redirect_uri" value="${app}/bye"><button>Log out</button></form>`;
  const origin = await serve(t, (_, response) => response.setHeader('content-type', 'text/html').end(html()));
  // Another site, so that its form comes without our cookies.
  const app = origin.replace('127.0.0.1', 'localhost');
  await server.admin('POST', '/users', { id: 'alice-id', username: 'alice', password: PASSWORD });
  const { client_id } = await server.admin('POST', '/clients', {
    name: 'Living room TV',
    type: 'public',
    scopes: ['openid', 'read'],
    grant_types: ['urn:ietf:params:oauth:grant-type:device_code', 'refresh_token'],
    post_logout_redirect_uris: [`${app}/bye`],
  });
  const options = { algorithm: 'oauth2', execute: [oidc.allowInsecureRequests] };
  const config = await oidc.discovery(new URL(server.url), client_id, undefined, oidc.None(), options);
  const codes = await oidc.initiateDeviceAuthorization(config, { scope: 'openid read' });
  const polled = oidc.pollDeviceAuthorizationGrant(config, codes, undefined, { signal: t.signal });

  const page = await newPage(t);
  await page.goto(codes.verification_uri_complete);
  await assertAccessible(page);
  await press(page, 'Continue');
  await signIn(page, 'alice', PASSWORD);
  await page.getByText(codes.user_code).waitFor();
  await assertAccessible(page);
  await press(page, 'Allow');
  await page.getByRole('heading', { name: 'Your device is connected' }).waitFor();
  await assertAccessible(page);
  const tokens = await polled;
  assert.equal(tokens.claims().sub, 'alice-id');

  await page.goto(oidc.buildEndSessionUrl(config).href);
  await page.getByRole('heading', { name: 'Sign out?' }).waitFor();
  await assertAccessible(page);
  await page.goto(app);
  await press(page, 'Log out');
  await page.waitForURL('**/bye?*');
  assert.equal((await arrivalAt(page, app)).searchParams.get('state'), 'a b');
  await assert.rejects(oidc.refreshTokenGrant(config, tokens.refresh_token), { error: 'invalid_grant' });
});
