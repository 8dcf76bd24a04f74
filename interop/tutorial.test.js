// docs/tutorial.md runs as printed, in one shell and one browser, and each block gives the answer shown below it.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { arrivalAt, newPage, press, signIn } from './support/browser.js';
import { binary, freePort, scratchFolder } from './support/processes.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const PASSWORD = 'correct horse battery';
const END_OF_BLOCK = 'end of block';

/** `npm` would fetch. This one uses what `scripts/test` has installed, if the page asks for just that. */
function programs() {
  const [folder, modules] = [scratchFolder(), join(ROOT, 'node_modules')];
  const packages = ['express', 'express-openid-connect'].map(
    (name) => `${name}@${JSON.parse(readFileSync(join(modules, name, 'package.json'), 'utf8')).version}`,
  );
  const npm = `#!/bin/sh\n[ "$*" = 'install --prefix . ${packages.join(' ')}' ] && ln -s '${modules}' .\n`;
  writeFileSync(join(folder, 'npm'), npm, { mode: 0o755 });
  symlinkSync(binary, join(folder, 'tokenwheel'));
  return folder;
}

/** Gives a function that pastes a block into the shell, types a line after it, and resolves to what it printed. */
function startShell(t) {
  const folder = scratchFolder();
  const env = { PATH: `${programs()}:${process.env.PATH}`, HOME: folder, TMPDIR: folder };
  const shell = spawn('bash', ['-euo', 'pipefail'], { cwd: folder, env });
  const closed = once(shell, 'close');
  t.after(() => (shell.stdin.end(), shell.kill(), closed));
  shell.stdin.write("trap 'kill $(jobs -p) || true; wait' EXIT; trap 'exit 1' TERM\n");
  let stderr = '';
  shell.stderr.on('data', (chunk) => (stderr += chunk));
  const lines = createInterface(shell.stdout)[Symbol.asyncIterator]();
  return async (block, typed = '') => {
    shell.stdin.write(`{\n${block}\n}; echo '${END_OF_BLOCK}'\n${typed}\n`);
    let printed = '';
    for (;;) {
      const { value, done } = await lines.next();
      assert.ok(!done, `the shell stopped in:\n${block}\n${printed}${stderr}`);
      if (value === END_OF_BLOCK) return printed;
      printed += `${value}\n`;
    }
  };
}

/** `…` stands for the rest of a value. */
function assertShown(printed, shown) {
  const literal = shown.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
  assert.match(printed, new RegExp(`^${literal.replaceAll('…', '.+')}$`));
}

test('the tutorial', { timeout: 60_000 }, async (t) => {
  const ports = {};
  for (const printed of [8443, 8444, 8445, 8700, 3000, 3001]) ports[printed] = await freePort();
  const text = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8').replace(
    /(?<=[:(]|%3A)\d{4}\b/g,
    (printed) => ports[printed],
  );
  const blocks = [...text.matchAll(/^```(\w+)\n([^]*?)^```/gm)].map(([, language, code]) => ({ language, code }));
  const [issuer, app] = [8443, 8444].map((printed) => `https://localhost:${ports[printed]}`);
  const paste = startShell(t);
  const page = await newPage(t, { ignoreHTTPSErrors: true });
  const greeting = page.getByText(/"(Hello, .*)"/.exec(text)[1]);
  const signInPage = page.getByRole('button', { name: 'Sign in', exact: true });
  let callback;

  /** What the reader does in the browser, by a word of the block that comes before. */
  const inBrowser = {
    async '/oauth/authorize?'(printed) {
      await page.goto(printed.trim());
      await signIn(page, 'alice', PASSWORD);
      await press(page, 'Allow');
      callback = await arrivalAt(page, app);
      await page.getByText('The app is not running yet.').waitFor();
    },
    async 'node app.mjs'() {
      await page.goto(app);
      await press(page, 'Allow');
      await greeting.waitFor();

      // The reader's access token expires. Withdrawing its key makes the app refresh without the wait.
      await paste(`tokenwheel admin signing-keys withdraw \
        $(curl -s $ISSUER/oauth/jwks | jq -r 'first(.keys[] | select(.alg == "ES256")).kid')`);
      await page.reload();
      await greeting.waitFor();
      const [session] = JSON.parse(await paste('tokenwheel admin sessions list --active --json'));
      assert.equal(session.generation, 1);

      await page.goto(`${app}/logout`);
      await signInPage.waitFor();
      assert.deepEqual(JSON.parse(await paste('tokenwheel admin sessions list --active --json')), []);
      await signIn(page, 'alice', PASSWORD);
      await greeting.waitFor();
    },
    async 'admin revoke'() {
      await page.reload();
      await signInPage.waitFor();
      assert.equal(new URL(page.url()).origin, issuer);
    },
    async 'grep -o'(printed) {
      await page.goto(printed.trim());
      await page.locator('[name=password]').waitFor();
    },
  };

  let printed;
  for (const { language, code } of blocks) {
    if (language === 'sh') {
      printed = await paste(code, code.startsWith('read ') ? callback.searchParams.get('code') : '');
      const cue = Object.keys(inBrowser).find((word) => code.includes(word));
      await inBrowser[cue]?.(printed);
      delete inBrowser[cue];
    } else {
      assertShown(language === 'http' ? `GET ${callback.pathname}${callback.search}\n` : printed, code);
    }
  }
  assert.deepEqual(Object.keys(inBrowser), [], 'these steps are no longer on the page');
});
