// Two tabs of Chromium, against the real server.
import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { test } from 'node:test';
import { calculateJwkThumbprint, decodeJwt, decodeProtectedHeader } from 'jose';
import { until } from '../../faults/support/processes.js';
import { arrivalAt, newPage, signIn } from '../../interop/support/browser.js';
import { serve } from '../../interop/support/processes.js';
import { json, scriptedServer } from './support/mock.js';
import { cases, rawServer } from './support/reply-cases.js';
import { realWorld } from './support/tokenwheel.js';

const PASSWORD = 'correct horse battery';
const MODULES = ['tokenwheel', 'jose', 'oauth4webapi'].map((name) => [name, new URL(import.meta.resolve(name))]);
const CORS = { 'access-control-allow-origin': '*', 'access-control-allow-headers': 'authorization, dpop' };

/** The package as it is published, with no bundler. */
function servePackage(t) {
  const imports = Object.fromEntries(MODULES.map(([name, file]) => [name, `/${name}/${file.href.split('/').at(-1)}`]));
  const page = `<title>App</title><script type="importmap">${JSON.stringify({ imports })}</script>`;
  return serve(t, async (request, response) => {
    const [, name, ...path] = new URL(request.url, 'http://127.0.0.1').pathname.split('/');
    const entry = MODULES.find((module) => module[0] === name)?.[1];
    response.setHeader('content-type', entry ? 'text/javascript' : 'text/html');
    response.end(entry ? await readFile(new URL(path.join('/'), entry)) : page);
  });
}

/** Runs in the page. With `hold` set, the page gets a refresh's reply only once the test calls `release`. */
async function startClient(options) {
  const { Client } = await import('tokenwheel');
  const fetch = async (input, init) => {
    const response = await window.fetch(input, init);
    if (window.hold && String(input).endsWith('/token')) await new Promise((resolve) => (window.release = resolve));
    return response;
  };
  window.client = new Client({ ...options, fetch, clock: { now: () => Date.now() + (window.ahead ?? 0) } });
  window.ended = 0;
  window.client.on('sessionEnded', () => window.ended++);
}

test('in Chromium', async (t) => {
  const server = await realWorld(t);
  const origin = await servePackage(t);
  const api = await scriptedServer(t, ({ headers }) => json(headers.authorization ?? '', 200, CORS));
  await server.admin('POST', '/users', { id: 'alice', username: 'alice', password: PASSWORD });

  async function signedInTabs(t, settings = {}, more = {}) {
    const redirectUri = `${origin}/callback`;
    const usual = { type: 'public', redirect_uris: [redirectUri], consent: 'skip', rotation: 'single-use' };
    const { client_id } = await server.newApp({ ...usual, ...settings });
    const options = { issuer: server.url, clientId: client_id, origins: [api.url], ...more };
    const first = await newPage(t);
    const refreshes = [];
    first.context().on('request', (sent) => /=refresh_token&/.test(sent.postData()) && refreshes.push(sent));
    const openTab = async (tab) => {
      await tab.goto(origin);
      await tab.evaluate(startClient, options);
      return tab;
    };
    await openTab(first);
    const login = { redirectUri, scope: 'read' };
    await first.goto(await first.evaluate(async (login) => (await window.client.startLogin(login)).href, login));
    await signIn(first, 'alice', PASSWORD);
    await arrivalAt(first, origin);
    await first.evaluate(startClient, options);
    await first.evaluate(() => window.client.finishLogin(location.href));
    return { first, second: await openTab(await first.context().newPage()), refreshes, client_id };
  }

  const call = (tab) => tab.evaluate(async (url) => (await window.client.fetch(url)).json(), api.url);
  const expire = (tab) => tab.evaluate(() => (window.ahead = 3600_000));
  const isActive = async (authorization) => (await server.introspect(authorization.split(' ')[1])).active;
  const holdRefresh = async (tab) => {
    await tab.evaluate(() => {
      window.hold = true;
      window.outcome = window.client.refresh().catch((error) => error.kind);
    });
    await tab.waitForFunction(() => window.release);
  };
  const waitsForLock = (tab) =>
    until('a tab waits for the lock', () => tab.evaluate(async () => (await navigator.locks.query()).pending.length));

  await t.test('two tabs share one refresh, and both hear of the end', async (t) => {
    const { first, second, refreshes, client_id } = await signedInTabs(t);
    const before = await call(second);
    await Promise.all([first, second].map(expire));
    await holdRefresh(first);
    const waiting = call(second);
    await waitsForLock(second);
    await first.evaluate(() => {
      window.hold = false;
      window.release();
    });
    const after = await waiting;
    assert.notEqual(after, before);
    assert.equal(await call(first), after);
    assert.equal(refreshes.length, 1);

    await server.admin('POST', '/revocations', { client_id });
    assert.equal(await first.evaluate(() => window.client.refresh().catch((error) => error.kind)), 'ended');
    for (const tab of [first, second]) {
      await tab.waitForFunction(() => window.ended);
      assert.deepEqual(await tab.evaluate(async () => [await window.client.isLoggedIn(), window.ended]), [false, 1]);
    }
  });

  await t.test('a tab that closes with the reply unsaved logs nobody out', async (t) => {
    const { first, second, refreshes } = await signedInTabs(t);
    await holdRefresh(first);
    await first.close();
    await expire(second);
    assert.equal(await isActive(await call(second)), true);
    const keys = refreshes.map((request) => request.headers()['refresh-attempt-key']);
    assert.deepEqual(keys, [keys[0], keys[0]]);
  });

  await t.test("logout wins over another tab's refresh", async (t) => {
    const { first, second } = await signedInTabs(t);
    const token = await call(first);
    await holdRefresh(first);
    assert.deepEqual(await second.evaluate(() => window.client.logout()), { revoked: true });
    await first.waitForFunction(() => window.ended);
    assert.equal(await first.evaluate(() => (window.release(), window.outcome)), 'ended');
    assert.equal(await second.evaluate(() => window.client.isLoggedIn()), false);
    assert.equal(await isActive(token), false);
  });

  await t.test('every reply gets the same verdict as in Rust', async (t) => {
    const [raw, tab] = [await rawServer(t), await newPage(t)];
    await tab.goto(origin);
    // A browser drops what a page has yet to read when a reply fails, so the cut comes once the page has read it.
    raw.holdsCuts = true;
    await tab.exposeFunction('cut', () => void raw.cut?.());
    await tab.evaluate(() => {
      const { read } = ReadableStreamDefaultReader.prototype;
      ReadableStreamDefaultReader.prototype.read = async function () {
        const result = await read.call(this);
        await window.cut();
        return result;
      };
    });
    const judge = async ({ url, account }) => {
      const { Client } = await import('tokenwheel');
      // This skips back-offs, and lets no time limit run out.
      const clock = { sleep: (ms) => new Promise((resolve) => ms < 1000 && resolve()) };
      window.client = new Client({ issuer: url, clientId: 'app', metadata: { token_endpoint: url }, account, clock });
      await window.client.addRefreshToken('R1');
      return window.client.accessToken().catch((error) => error.kind);
    };
    for (const row of cases) {
      raw.reply = row;
      const outcome = await tab.evaluate(judge, { url: raw.url, account: row.name });
      Object.assign(raw, { reply: { status: 200, body: '{"access_token":"A3"}' }, forms: [] });
      await tab.evaluate(() => window.client.refresh().catch(() => {}));
      const seen = [outcome === 'A2' ? 'tokens' : outcome, raw.forms[0]?.get('refresh_token')];
      await t.test(row.name, () => assert.deepEqual(seen, [row.outcome, row.next]));
    }
  });

  await t.test('a DPoP key works in every tab, and cannot be exported', async (t) => {
    const { second } = await signedInTabs(t, { require_dpop: true, require_dpop_nonce: true }, { dpop: true });
    await second.evaluate(() => window.client.refresh());
    const [scheme, token] = (await call(second)).split(' ');
    const { jwk } = decodeProtectedHeader(api.requests.at(-1).headers.dpop);
    assert.deepEqual([scheme, decodeJwt(token).cnf.jkt], ['DPoP', await calculateJwkThumbprint(jwk)]);
    const exported = await second.evaluate(async () => {
      const result = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
      const database = await result(indexedDB.open('tokenwheel'));
      const [session] = await result(database.transaction('values').objectStore('values').getAll());
      return crypto.subtle.exportKey('jwk', session.proofKey.privateKey).catch((error) => error.message);
    });
    assert.match(exported, /not extractable/);
  });
});
