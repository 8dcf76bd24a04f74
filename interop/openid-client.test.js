// npm openid-client, unmodified, takes a user through login, refresh and revocation in Chromium.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import * as openid from 'openid-client';
import { arrivalAt, newPage, press, signIn } from './support/browser.js';
import { serveApp, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';

function discover(server, clientId, authentication) {
  const options = { algorithm: 'oauth2', execute: [openid.allowInsecureRequests] };
  return openid.discovery(new URL(server.url), clientId, undefined, authentication, options);
}

async function logIn(t, config, app) {
  const checks = { pkceCodeVerifier: openid.randomPKCECodeVerifier(), expectedState: openid.randomState() };
  const url = openid.buildAuthorizationUrl(config, {
    redirect_uri: `${app}/callback`,
    scope: 'read write',
    state: checks.expectedState,
    code_challenge: await openid.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: 'S256',
  });
  const page = await newPage(t);
  await page.goto(url.href);
  await signIn(page, 'alice', PASSWORD);
  await press(page, 'Allow');
  return openid.authorizationCodeGrant(config, await arrivalAt(page, app), checks);
}

test('openid-client', async (t) => {
  const [server, app] = [await startTokenwheel(t), await serveApp(t)];
  const alice = await server.admin('POST', '/users', { username: 'alice', password: PASSWORD });
  const register = (fields) =>
    server.admin('POST', '/clients', {
      name: 'App',
      scopes: ['read', 'write'],
      redirect_uris: [`${app}/callback`],
      ...fields,
    });
  const apiClient = await register({ resource_server: true, grant_types: ['client_credentials'] });
  const api = await discover(server, apiClient.client_id, openid.ClientSecretBasic(apiClient.client_secret));
  const isActive = async (token) => (await openid.tokenIntrospection(api, token)).active;

  for (const [name, fields, authentication] of [
    ['a public client', { type: 'public' }, openid.None],
    ['Basic with RS256', { client_id: 'app: one', access_token_alg: 'RS256' }, openid.ClientSecretBasic],
    ['a secret in the body with EdDSA', { access_token_alg: 'EdDSA' }, openid.ClientSecretPost],
  ]) {
    await t.test(`logs in, refreshes and revokes as ${name}`, async (t) => {
      const client = await register(fields);
      const config = await discover(server, client.client_id, authentication(client.client_secret));
      const first = await logIn(t, config, app);

      const keys = createRemoteJWKSet(new URL(config.serverMetadata().jwks_uri));
      const expected = {
        issuer: server.url,
        audience: server.url,
        typ: 'at+jwt',
        algorithms: [client.access_token_alg],
      };
      const { payload } = await jwtVerify(first.access_token, keys, expected);
      assert.deepEqual([payload.sub, payload.client_id, payload.scope], [alice.id, client.client_id, 'read write']);

      const second = await openid.refreshTokenGrant(config, first.refresh_token);
      assert.notEqual(second.refresh_token, first.refresh_token);
      const retried = await openid.refreshTokenGrant(config, first.refresh_token);
      assert.equal(retried.refresh_token, second.refresh_token);
      assert.deepEqual([await isActive(first.access_token), await isActive(second.access_token)], [true, true]);

      await openid.tokenRevocation(config, second.refresh_token);
      await assert.rejects(openid.refreshTokenGrant(config, second.refresh_token), { error: 'invalid_grant' });
      assert.deepEqual([await isActive(first.access_token), await isActive(second.access_token)], [false, false]);
    });
  }

  await t.test('gets and revokes a client-credentials token', async () => {
    const tokens = await openid.clientCredentialsGrant(api, { scope: 'read' });
    assert.deepEqual(
      [tokens.scope, tokens.refresh_token, await isActive(tokens.access_token)],
      ['read', undefined, true],
    );
    await openid.tokenRevocation(api, tokens.access_token);
    assert.equal(await isActive(tokens.access_token), false);
  });
});
