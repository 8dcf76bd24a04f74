// The institutional snap's published bundle against the server and examples/custodian.
import assert from 'node:assert/strict';
import { createPublicKey, verify } from 'node:crypto';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { startTokenwheel } from './support/processes.js';
import { SnapHost, startCustodian } from './support/snap.js';

const TREASURY = '0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed';
const TRADING = '0xfB6916095ca1df60bB79Ce92cE3Ea74c37c5d359';
const BOBS = '0xdbF03B407c01E7cD3CBea99509d93f8DDDC8C6FB';

const addresses = (accounts) => accounts.map(({ address }) => address);

test('the institutional snap', async (top) => {
  let server = await startTokenwheel(top);
  const api = await startCustodian(top, server);

  /** The parameters that the connect button would pass, for a new client. */
  async function onboarding({ type = 'ECA3', accounts, scope, ...fields } = {}) {
    const custodian = { type, environment: 'local-dev', display_name: 'Acme', api_url: `${api}/` };
    const client = await server.admin('POST', '/clients', { name: 'Acme', profile: 'metamask', custodian, ...fields });
    const wanted = { client_id: client.client_id, subject: 'alice', accounts, scope };
    const { reference } = await server.admin('POST', '/references', wanted);
    const spent = await fetch(`${server.url}/connect/wallet`, { method: 'POST', body: JSON.stringify({ reference }) });
    return { method: 'authentication.onboard', params: await spent.json() };
  }

  const install = () => SnapHost.install([server.url, api]);

  function post(path, token, body) {
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json', origin: 'null' };
    return fetch(`${api}${path}`, { method: 'POST', headers, body: JSON.stringify(body) });
  }

  /** The verifier answers 503 until it has found the feed again. */
  async function restartServer(token) {
    await server.stop();
    server = await startTokenwheel(top, [], { folder: server.folder, listen: new URL(server.url).host });
    for (let tries = 0; tries < 100 && (await post('/v3/json-rpc', token, {})).status === 503; tries++) {
      await setTimeout(100);
    }
  }

  for (const [type, path, mediaType] of [
    ['ECA3', '/v3/json-rpc', 'application/json'],
    ['ECA1', '/v1/json-rpc', 'application/x-www-form-urlencoded'],
  ]) {
    for (const rotation of ['never', 'grace']) {
      await top.test(`${type}, rotation ${rotation}: onboards, and two accounts work after restarts`, async () => {
        const [snap, request] = [await install(), await onboarding({ type, rotation })];
        const seen = new Set([request.params.token]);
        await snap.invoke(request);
        const [refresh, listing] = snap.traffic;
        assert.deepEqual([refresh.headers['Content-Type'], listing.path], [mediaType, path]);

        for (const serverToo of [false, true, false]) {
          if (serverToo) await restartServer(refresh.answer.access_token);
          await snap.restart();
          const accounts = await snap.accounts();
          assert.deepEqual(addresses(accounts), [TREASURY, TRADING]);
          await Promise.all(accounts.map((account) => snap.use(account)));
          const results = snap.traffic.filter((call) => call.path === path).map(({ answer }) => answer.result);
          assert.deepEqual(results, [['0x1'], ['0x1']]);
          const [one, other] = await snap.savedTokens();
          assert.equal(one, other);
          seen.add(one);
        }
        assert.equal(seen.size, rotation === 'never' ? 1 : 4);
      });
    }
  }

  await top.test("a token lists only those of its accounts that are the user's", async () => {
    const added = await (await install()).invoke(await onboarding({ accounts: [TRADING.toLowerCase(), BOBS] }));
    assert.deepEqual(addresses(added), [TRADING]);
  });

  await top.test('the snap shows why a revoked token fails', async () => {
    const [snap, request] = [await install(), await onboarding()];
    await server.admin('POST', '/revocations', { subject: 'alice' });
    await assert.rejects(snap.invoke(request), /revoked by an operator/);
  });

  await top.test('the snap refuses a page that is not on its list, and answers a cancel with no accounts', async () => {
    const [snap, request] = [await install(), await onboarding()];
    await assert.rejects(snap.invoke(request, server.url), /not allowed/);
    snap.pick = () => [];
    assert.deepEqual(await snap.invoke(request), []);
  });

  await top.test("the snap's token cannot sign, and the custodian's own can", async () => {
    const sign = (token, address = TREASURY) => post('/sign', token, { address, message: 'hello' });
    const snap = await install();
    // The scope is not yet privileged, so only the wallet marker stands in the way.
    await snap.invoke(await onboarding({ scopes: ['sign'], scope: 'sign' }));
    const { access_token, scope } = snap.traffic[0].answer;
    const refusal = await sign(access_token);
    assert.deepEqual(
      [scope, refusal.status, (await refusal.json()).message],
      ['sign', 403, "a wallet's token cannot sign"],
    );

    await server.admin('PUT', '/scopes/sign', { privileged: true });
    const { client_id } = await server.admin('POST', '/clients', {
      name: 'Own',
      scopes: ['sign'],
      allow_privileged: true,
    });
    const own = async (scope) =>
      (await server.admin('POST', '/sessions', { client_id, subject: 'alice', scope })).access_token;
    assert.equal((await sign(await own(''))).status, 403);
    assert.equal((await sign(await own('sign'), BOBS)).status, 403);
    const signed = await (await sign(await own('sign'))).json();
    const x = Buffer.from(signed.public_key, 'base64').toString('base64url');
    const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
    assert.ok(verify(null, Buffer.from('hello'), key, Buffer.from(signed.signature, 'base64')));
  });

  await top.test("the custodian's preflights and refusals suit a sandboxed frame", async () => {
    const preflight = await fetch(`${api}/v3/json-rpc`, { method: 'OPTIONS', headers: { origin: 'null' } });
    assert.match(preflight.headers.get('access-control-allow-headers'), /Authorization/);
    const refusal = await post('/v3/json-rpc', 'never-issued', { id: 7, method: 'custodian_listAccounts' });
    assert.deepEqual([refusal.status, refusal.headers.get('access-control-allow-origin')], [401, '*']);
    const { id, error } = await refusal.json();
    assert.deepEqual([id, error.code], [7, -32000]);
  });
});
