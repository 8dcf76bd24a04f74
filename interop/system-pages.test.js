// Each system's page runs from top to bottom as printed, and ends in the answer that it shows.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { newPage, press, signIn } from './support/browser.js';
import { binary, freePort, scratchFolder } from './support/processes.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const PAGES = join(ROOT, 'docs/systems');

/** What each page must print on its way, beside its last answer. */
const PRINTS = {
  'cardsavr.md': [],
  'fractal.md': [/"credential": "approved"/, /"date_of_birth": "1980-02-29"/],
  'metamask.md': [/"name": "Treasury"/],
  'omc.md': [/^X-App-Key: tw_ak_/m, /accepted/],
  'zaikio.md': [/"slug": "acme"/, /"type": "Organization"/],
};

/** `npm` and `cargo` would fetch and build. These use what `scripts/test` has made, if the page asks for just that. */
function programs() {
  const folder = scratchFolder();
  const sdk = JSON.parse(readFileSync(join(ROOT, 'node_modules/@strivve/strivve-sdk/package.json'), 'utf8'));
  const scripts = {
    npm: `[ "$*" = 'install --prefix . ${sdk.name}@${sdk.version}' ] && ln -s '${join(ROOT, 'node_modules')}' .`,
    cargo: `case $* in
      'build -p example-custodian') ;;
      'run -q -p example-custodian') exec '${join(dirname(binary), 'example-custodian')}' ;;
      *) exit 1 ;;
    esac`,
  };
  for (const [name, script] of Object.entries(scripts)) {
    writeFileSync(join(folder, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  symlinkSync(binary, join(folder, 'tokenwheel'));
  return folder;
}

async function signInAndAllow(t, url) {
  const page = await newPage(t);
  await page.goto(url);
  await signIn(page, 'alice', 'correct horse battery');
  await page.getByRole('button', { name: /^(Allow|Continue)$/ }).waitFor();
  const details = await page.locator('[name^="attribute."]').all();
  for (const field of details) {
    await field.fill((await field.getAttribute('name')).includes('date') ? '1980-02-29' : 'PT');
  }
  if (details.length) await press(page, 'Continue');
  await press(page, 'Allow');
}

for (const name of readdirSync(PAGES)) {
  test(name, { timeout: 120_000 }, async (t) => {
    const [server, custodian] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const page = readFileSync(join(PAGES, name), 'utf8')
      .replaceAll('127.0.0.1:8700', server)
      .replaceAll('127.0.0.1:3330', custodian);
    const blocks = (language) =>
      [...page.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map((block) => block[1]);
    const folder = scratchFolder();
    const env = {
      PATH: `${programs()}:${process.env.PATH}`,
      TMPDIR: folder,
      BROWSER: 'true',
      TOKENWHEEL_LISTEN: server,
      CUSTODIAN_LISTEN: custodian,
    };
    const script = ["trap 'kill $(jobs -p); wait' EXIT", "trap 'exit 1' TERM", ...blocks('sh')].join('\n');
    const shell = spawn('bash', ['-euo', 'pipefail', '-c', script], {
      cwd: folder,
      env,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    t.after(() => shell.kill());
    let [stdout, stderr, browser] = ['', ''];
    shell.stdout.on('data', (chunk) => (stdout += chunk));
    const failedSignIn = new Promise((_, reject) => {
      shell.stderr.on('data', (chunk) => {
        stderr += chunk;
        const url = /open this URL:\n(\S+)\n/.exec(stderr)?.[1];
        if (url) browser ??= signInAndAllow(t, url).catch(reject);
      });
    });
    const [code] = await Promise.race([once(shell, 'close'), failedSignIn]);
    assert.equal(code, 0, stdout + stderr);
    await browser;

    for (const pattern of PRINTS[name]) assert.match(stdout, pattern);
    const [answer, shown] = [stdout.slice(stdout.lastIndexOf('{\n  "access_token"')), blocks('json')[0]].map((text) =>
      JSON.parse(text),
    );
    for (const field of ['access_token', 'refresh_token']) {
      assert.ok(answer[field].startsWith(shown[field].replace('…', '')), answer[field]);
      shown[field] = answer[field];
    }
    if (shown.created_at) shown.created_at = answer.created_at;
    assert.deepEqual(answer, shown);
  });
}
