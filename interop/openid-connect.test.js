// npm openid-client, unmodified, through OpenID Connect and the OAuth extensions that it supports.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt, exportJWK, generateKeyPair } from 'jose';
import * as openid from 'openid-client';
import { arrivalAt, newPage, press, signIn } from './support/browser.js';
import { serveApp, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';
const [CARDS, LEDGER] = ['https://cards.example/', 'https://ledger.example/'];
const DEVICE = 'urn:ietf:params:oauth:grant-type:device_code';
const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';

test('openid-client with OpenID Connect', async (t) => {
  const [server, app, page] = [await startTokenwheel(t), await serveApp(t), await newPage(t)];
  const attributes = { name: 'Alice Ädler', email: 'alice@example.com', email_verified: true };
  const alice = await server.admin('POST', '/users', { username: 'alice', password: PASSWORD, attributes });

  async function register(fields, authentication = openid.ClientSecretBasic) {
    const client = await server.admin('POST', '/clients', {
      name: 'App',
      scopes: ['openid', 'profile', 'email', 'read', 'write'],
      redirect_uris: [`${app}/callback`],
      consent: 'skip',
      ...fields,
    });
    const options = { execute: [openid.allowInsecureRequests, openid.enableNonRepudiationChecks] };
    return openid.discovery(
      new URL(server.url),
      client.client_id,
      undefined,
      authentication(client.client_secret),
      options,
    );
  }

  async function logIn(
    config,
    parameters,
    { typesPassword = false, build = openid.buildAuthorizationUrl, DPoP, maxAge } = {},
  ) {
    const checks = { pkceCodeVerifier: openid.randomPKCECodeVerifier(), expectedNonce: openid.randomNonce(), maxAge };
    const request = {
      redirect_uri: `${app}/callback`,
      scope: 'openid',
      nonce: checks.expectedNonce,
      code_challenge: await openid.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: 'S256',
      ...parameters,
    };
    await page.goto((await build(config, request, { DPoP })).href);
    if (typesPassword) {
      assert.equal(await page.locator('[name=username]').inputValue(), parameters.login_hint ?? '');
      await signIn(page, 'alice', PASSWORD);
    }
    return openid.authorizationCodeGrant(config, await arrivalAt(page, app), checks, undefined, { DPoP });
  }

  await t.test('ID tokens, userinfo, prompt, max_age and login_hint', async () => {
    const config = await register({});
    await assert.rejects(logIn(config, { prompt: 'none' }), { error: 'login_required' });
    const first = await logIn(config, { scope: 'openid profile email', login_hint: 'alice' }, { typesPassword: true });
    assert.deepEqual([first.claims().sub, first.claims().name], [alice.id, attributes.name]);
    const userinfo = await openid.fetchUserInfo(config, first.access_token, alice.id);
    assert.deepEqual(userinfo, { sub: alice.id, preferred_username: 'alice', ...attributes });
    const second = await openid.refreshTokenGrant(config, first.refresh_token);
    assert.deepEqual([second.claims().sub, second.claims().auth_time], [alice.id, first.claims().auth_time]);

    const silent = await logIn(config, { prompt: 'none', max_age: '600' }, { maxAge: 600 });
    assert.equal(silent.claims().auth_time, first.claims().auth_time);
    await logIn(config, { max_age: '0' }, { typesPassword: true, maxAge: 0 });
    await logIn(config, { prompt: 'login' }, { typesPassword: true });
  });

  await t.test('private_key_jwt, a pushed request and resources', async () => {
    const { publicKey, privateKey } = await generateKeyPair('PS256');
    const fields = {
      jwks: { keys: [await exportJWK(publicKey)] },
      require_pushed_requests: true,
      audiences: [CARDS, LEDGER],
    };
    const config = await register(fields, () => openid.PrivateKeyJwt(privateKey));
    await assert.rejects(logIn(config, {}), { error: 'invalid_request' });
    const tokens = await logIn(config, { resource: LEDGER }, { build: openid.buildAuthorizationUrlWithPAR });
    assert.equal((await openid.tokenIntrospection(config, tokens.access_token)).aud, LEDGER);
    await assert.rejects(openid.refreshTokenGrant(config, tokens.refresh_token, { resource: CARDS }), {
      error: 'invalid_target',
    });
    await openid.tokenRevocation(config, tokens.refresh_token);
    await assert.rejects(openid.refreshTokenGrant(config, tokens.refresh_token), { error: 'invalid_grant' });
  });

  for (const algorithm of ['ES256', 'Ed25519', 'RS256']) {
    await t.test(`DPoP with nonces and ${algorithm}`, async () => {
      const config = await register({ type: 'public', require_dpop: true, require_dpop_nonce: true }, openid.None);
      const handle = async () => openid.getDPoPHandle(config, await openid.randomDPoPKeyPair(algorithm));
      const DPoP = await handle();
      // Its own thumbprint must be ours.
      const first = await logIn(
        config,
        { dpop_jkt: await DPoP.calculateThumbprint() },
        { DPoP, build: openid.buildAuthorizationUrlWithPAR },
      );
      assert.equal(first.token_type, 'dpop');
      assert.equal((await openid.fetchUserInfo(config, first.access_token, alice.id, { DPoP })).sub, alice.id);
      await assert.rejects(openid.fetchUserInfo(config, first.access_token, alice.id), { status: 401 });
      const refresh = (DPoP) => openid.refreshTokenGrant(config, first.refresh_token, undefined, { DPoP });
      await assert.rejects(refresh(await handle()), { error: 'invalid_grant' });
      assert.notEqual((await refresh(DPoP)).refresh_token, first.refresh_token);
    });
  }

  await t.test('token exchange', async () => {
    const config = await register({});
    const api = await register({ grant_types: [EXCHANGE], exchange_from: [config.clientMetadata().client_id] });
    const source = await logIn(config, { scope: 'openid read write' });
    const { access_token: token } = await openid.genericGrantRequest(api, EXCHANGE, {
      subject_token: source.access_token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
      scope: 'read',
    });
    assert.deepEqual([decodeJwt(token).sub, (await openid.tokenIntrospection(api, token)).scope], [alice.id, 'read']);
    await openid.tokenRevocation(config, source.access_token);
    assert.equal((await openid.tokenIntrospection(api, token)).active, false);
  });

  await t.test('device flow', async () => {
    const config = await register({ type: 'public', grant_types: [DEVICE, 'refresh_token'] }, openid.None);
    const asked = await openid.initiateDeviceAuthorization(config, { scope: 'openid read' });
    await page.goto(asked.verification_uri_complete);
    await press(page, 'Continue');
    await press(page, 'Allow');
    const tokens = await openid.pollDeviceAuthorizationGrant(config, { ...asked, interval: 0 });
    assert.deepEqual([tokens.claims().sub, tokens.scope], [alice.id, 'openid read']);
  });

  await t.test('logout', async () => {
    const config = await register({ post_logout_redirect_uris: [`${app}/bye`] });
    const tokens = await logIn(config, {});
    const logout = { id_token_hint: tokens.id_token, post_logout_redirect_uri: `${app}/bye`, state: 's' };
    await page.goto(openid.buildEndSessionUrl(config, logout).href);
    assert.equal((await arrivalAt(page, app)).href, `${app}/bye?state=s`);
    await assert.rejects(openid.refreshTokenGrant(config, tokens.refresh_token), { error: 'invalid_grant' });
    await assert.rejects(logIn(config, { prompt: 'none' }), { error: 'login_required' });
  });
});
