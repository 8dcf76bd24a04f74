// The connect button in Chromium, with a stand-in wallet: on /account, on the hosted page and on a custodian's site.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { newPage, press, signIn } from './support/browser.js';
import { serve, startTokenwheel } from './support/processes.js';
import { SNAP_ID } from './support/snap.js';

const PASSWORD = 'correct horse battery';
const CANCELLED = { error: { code: 4001, message: 'User rejected the request.' } };

/** Gives the page a `window.ethereum` that answers as told, and gives the list of its calls. */
async function addWallet(page, answers = {}) {
  const calls = [];
  await page.exposeFunction('askWallet', (call) => {
    calls.push(call);
    return answers[call.method] ?? { result: call.method === 'wallet_invokeSnap' ? [{ name: 'Treasury' }] : {} };
  });
  await page.addInitScript(() => {
    const request = (call) =>
      window.askWallet(call).then(({ result, error }) => (error ? Promise.reject(error) : result));
    window.ethereum = { request };
  });
  return calls;
}

async function connect(page) {
  await press(page, 'Connect MetaMask');
  return page.locator('[role=status]:is([data-state=connected], [data-state=failed])').innerText();
}

test('the connect button', async (t) => {
  const server = await startTokenwheel(t);
  const custodian = {
    type: 'ECA3',
    environment: 'acme-prod',
    display_name: 'Acme',
    api_url: 'https://api.acme.example/',
  };
  await server.admin('POST', '/clients', { client_id: 'acme', name: 'Acme Custody', profile: 'metamask', custodian });
  await server.admin('POST', '/users', { id: 'alice', username: 'alice', password: PASSWORD });
  const newReference = () => server.admin('POST', '/references', { client_id: 'acme', subject: 'alice' });
  const newest = async () => (await server.admin('GET', '/sessions?limit=1')).items[0];
  const refresh = (refresh_token) =>
    fetch(`${server.url}/oauth/token`, {
      method: 'POST',
      body: JSON.stringify({ grant_type: 'refresh_token', refresh_token }),
    });

  const site = await serve(t, async (request, response) => {
    if (request.method === 'POST') return response.end(JSON.stringify(await newReference()));
    response.setHeader('content-type', 'text/html').end(`
      <form><button type="button" data-connect-wallet="/wallet-reference">Connect MetaMask</button></form>
      <script type="module" src="${server.url}/assets/connect-wallet.js"></script>`);
  });

  const places = {
    async '/account'(page) {
      await page.goto(`${server.url}/account`);
      await signIn(page, 'alice', PASSWORD);
      await page.getByLabel('Label').fill('Desk');
      await page.waitForLoadState();
    },
    'the hosted page': async (page) => page.goto((await newReference()).url),
    "a custodian's site": (page) => page.goto(site),
  };

  for (const [place, open] of Object.entries(places)) {
    await t.test(`${place}: no wallet, each way to cancel, then exactly two calls`, async (t) => {
      const [page, before, answers] = [await newPage(t), await newest(), { wallet_requestSnaps: CANCELLED }];
      await open(page);
      assert.match(await connect(page), /not found.*Install/);

      const calls = await addWallet(page, answers);
      await page.reload();
      if (place === '/account') await page.getByLabel('Label').fill('Desk');
      assert.match(await connect(page), /You cancelled.*try again/);
      assert.deepEqual([calls.splice(0).length, await newest()], [1, before]);

      delete answers.wallet_requestSnaps;
      assert.equal(await connect(page), 'MetaMask is connected.');
      const { token } = calls[1].params.request.params;
      const params = {
        token,
        custodianType: 'ECA3',
        custodianEnvironment: 'acme-prod',
        custodianDisplayName: 'Acme',
        custodianApiUrl: 'https://api.acme.example',
        refreshTokenUrl: `${server.url}/oauth/token`,
      };
      assert.deepEqual(calls, [
        { method: 'wallet_requestSnaps', params: { [SNAP_ID]: {} } },
        {
          method: 'wallet_invokeSnap',
          params: { snapId: SNAP_ID, request: { method: 'authentication.onboard', params } },
        },
      ]);
      assert.equal((await refresh(token)).status, 200);
      if (place === 'the hosted page') assert.match(await connect(page), /link is used/);

      for (const [answer, message] of [
        [CANCELLED, /You cancelled.*was revoked/],
        [{ result: [] }, /No account was added.*was revoked/],
        [{ error: { code: -32603, message: 'Origin is not allowed' } }, /Origin is not allowed.*was revoked/],
      ]) {
        answers.wallet_invokeSnap = answer;
        if (place === 'the hosted page') await open(page);
        assert.match(await connect(page), message);
        assert.equal((await refresh(calls.at(-1).params.request.params.token)).status, 400);
      }
    });
  }

  await t.test('the user is told if an unused token could not be revoked', async (t) => {
    const page = await newPage(t);
    await addWallet(page, { wallet_invokeSnap: CANCELLED });
    await page.route('**/oauth/revoke', (route) => route.abort());
    await places['the hosted page'](page);
    assert.match(await connect(page), /still active: revoke it/);
  });

  await t.test('a user mends a mistake, copies a token and revokes it', async (t) => {
    const page = await newPage(t);
    await addWallet(page);
    await places['/account'](page);
    await page.getByLabel('Accounts').fill('0xÄ');
    assert.match(await connect(page), /printable ASCII/);
    await page.getByLabel('Accounts').fill('0xA');
    await page.getByLabel('Label').fill('Pasted');
    await press(page, 'Create a token to copy');
    await page.locator('.secret').click();
    const token = (await page.evaluate(() => String(getSelection()))).trim();
    assert.equal((await refresh(token)).status, 200);
    await press(page, 'Revoke Pasted');
    await page.waitForURL((url) => url.pathname === '/account');
    assert.equal((await newest()).reason, 'user');
    assert.equal((await refresh(token)).status, 400);
  });
});
