// Fractal ID's flow in Chromium, in a popup of the size that the vendor recommends.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { arrivalAt, newPage, press } from './support/browser.js';
import { serveApp, startTokenwheel } from './support/processes.js';

const BOTH_KINDS = 'person.full_name:read institution.company_name:read';
const WALLET = `0x${'ab'.repeat(20)}`;

test('fractal', async (t) => {
  const [server, app] = [await startTokenwheel(t), await serveApp(t)];
  const redirect_uri = `${app}/callback`;
  const registration = { name: 'Example Exchange', profile: 'fractal', redirect_uris: [redirect_uri] };
  const { client_id, client_secret } = await server.admin('POST', '/clients', registration);
  const counts = () => server.admin('GET', `/clients/${client_id}/consents/count`);

  function open(page, scope, more = {}) {
    const query = { client_id, redirect_uri, response_type: 'code', state: 'xyz', scope, ...more };
    return page.goto(`${server.url}/authorize?${new URLSearchParams(query)}`);
  }

  /** Waits for the page that has this button, and checks that nothing on it sticks out sideways. */
  async function fits(page, button) {
    await page.getByRole('button', { name: button, exact: true }).waitFor();
    await page.waitForLoadState();
    assert.equal(await page.locator('html').evaluate((root) => root.scrollWidth - root.clientWidth), 0);
  }

  async function signUp(t, username, scope, { kind, ...more } = {}) {
    const page = await newPage(t, { viewport: { width: 480, height: 700 } });
    await open(page, scope, more);
    await fits(page, 'Sign in');
    await page.getByRole('link', { name: 'Create an account' }).click();
    await fits(page, 'Create account');
    await page.getByLabel('Username').fill(username);
    await page.getByLabel('Password').fill('correct horse battery');
    if (kind) await page.getByLabel(kind).check();
    await press(page, 'Create account');
    await fits(page, 'Continue');
    return page;
  }

  /** Exchanges the code with all in the query, as the vendor's sample does, then reads the user from the app's page. */
  async function me(page) {
    const code = (await arrivalAt(page, app)).searchParams.get('code');
    const query = new URLSearchParams({
      client_id,
      client_secret,
      code,
      grant_type: 'authorization_code',
      redirect_uri,
    });
    const tokens = await (await fetch(`${server.url}/oauth/token?${query}`, { method: 'POST' })).json();
    return page.evaluate(
      async ([url, token]) => (await fetch(url, { headers: { authorization: `Bearer ${token}` } })).json(),
      [`${server.url}/v2/users/me`, tokens.access_token],
    );
  }

  await t.test('a person signs up, fills in a level, unticks a scope, is remembered and approved', async (t) => {
    const levels = ['basic', 'wallet-eth'].map((x) => `verification.${x}:read verification.${x}.details:read`);
    const scope = `contact:read ${levels.join(' ')} ${BOTH_KINDS}`;
    const page = await signUp(t, 'ann', scope, { ensure_wallet: '0x1234' });
    assert.equal(await page.getByLabel('Ethereum wallet address').inputValue(), '0x1234');
    assert.equal(await page.getByLabel('Company name').count(), 0);
    for (const [label, value] of Object.entries({
      Email: 'ann@example',
      'Full name': 'Ann Example',
      'Date of birth': '1990-12-31',
      Nationality: 'PT',
      'Country of residence': 'DE',
      'Ethereum wallet address': WALLET,
    })) {
      await page.getByLabel(label).fill(value);
    }
    await press(page, 'Continue');
    await page.getByRole('alert').waitFor();
    await fits(page, 'Continue');
    await page.getByLabel('Email').fill('ann@example.com');
    await page.keyboard.press('Enter');

    await fits(page, 'Allow');
    assert.ok(await page.getByLabel('Your user ID').isDisabled());
    await page.getByLabel('The details of your basic identity check').uncheck();
    await press(page, 'Allow');
    await arrivalAt(page, app);
    assert.deepEqual(await counts(), { consents: 1, authorizations: 0 });

    await open(page, scope);
    const ann = await me(page);
    assert.deepEqual(await counts(), { consents: 1, authorizations: 1 });
    assert.deepEqual(
      [ann.emails, ann.person, ann.institution, ann.wallets[0].address],
      [[{ address: 'ann@example.com' }], { full_name: 'Ann Example' }, undefined, WALLET],
    );
    const [basic] = ann.verification_cases;
    assert.deepEqual([basic.level, basic.credential, basic.details], ['basic', 'pending', null]);

    await server.admin('PUT', `/users/${ann.uid}/verifications/basic`, { status: 'approved' });
    await open(page, scope);
    assert.deepEqual((await me(page)).verification_cases[0], { ...basic, status: 'done', credential: 'approved' });
  });

  await t.test('an institution with a long name withholds its email address', async (t) => {
    const page = await signUp(t, 'w'.repeat(200), `email:read ${BOTH_KINDS}`, { kind: 'An institution' });
    await page.getByLabel('Company name').fill('Example Ltd');
    await press(page, 'Continue');
    await fits(page, 'Allow');
    await press(page, 'Allow');
    const { uid, ...rest } = await me(page);
    assert.ok(uid);
    assert.deepEqual(rest, { institution: { company_name: 'Example Ltd' } });
  });

  await t.test('a user refuses on either page', async (t) => {
    const page = await signUp(t, 'bob', 'email:read');
    await page.getByLabel('Email').fill('half an address');
    for (const button of ['Cancel', 'Deny']) {
      await fits(page, button);
      await press(page, button);
      const answer = (await arrivalAt(page, app)).searchParams;
      assert.deepEqual([answer.get('error'), answer.get('state')], ['access_denied', 'xyz']);
      assert.ok(answer.get('error_description'));
      await open(page, 'uid:read');
    }
  });
});
