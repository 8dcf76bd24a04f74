// Drives the Chromium that CHROMIUM names, or else the headless shell on the PATH. That is the same engine without
// the browser's own interface, which costs a second of CPU for each new window.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { after } from 'node:test';
import { chromium } from 'playwright-core';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');

let launched;
after(async () => (await launched)?.close());

/** A page with cookies of its own. The test fails if one of our pages breaks its own CSP or throws. */
export async function newPage(t, options = {}) {
  launched ??= chromium.launch({
    executablePath:
      process.env.CHROMIUM ??
      execFileSync('sh', ['-c', 'command -v chromium-headless-shell'], { encoding: 'utf8' }).trim(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
    ],
  });
  const context = await (await launched).newContext(options);
  const page = await context.newPage();
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /violates the following/.test(message.text()) && faults.push(message.text()));
  t.after(async () => {
    await context.close();
    if (!options.expectViolations) assert.deepEqual(faults, []);
  });
  return page;
}

export function press(page, name) {
  return page.getByRole('button', { name, exact: true }).click();
}

export async function signIn(page, username, password) {
  await page.locator('[name=username]').fill(username);
  await page.locator('[name=password]').fill(password);
  await press(page, 'Sign in');
}

/** The URL at which the browser lands on `origin`. */
export async function arrivalAt(page, origin) {
  await page.waitForURL((url) => url.origin === origin);
  return new URL(page.url());
}

/** The serious and critical axe findings in the page as it stands. */
export async function axeFindings(page) {
  // Loading axe takes longer than running it, so each document loads it once.
  if (!(await page.evaluate(() => 'axe' in globalThis))) await page.evaluate(AXE);
  return page.evaluate(async () => {
    // Midway through a transition, colours belong to neither scheme.
    document.getAnimations().forEach((animation) => animation.finish());
    // Every rule still runs. This only leaves out the description of each element that passed.
    const { violations } = await globalThis.axe.run({ resultTypes: ['violations'] });
    return violations
      .filter(({ impact }) => impact === 'serious' || impact === 'critical')
      .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html}\n${failureSummary}`));
  });
}

/** Fails on any such finding, in light and in dark. */
export async function assertAccessible(page) {
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    assert.deepEqual(await axeFindings(page), [], `${page.url()} in ${colorScheme}`);
  }
}
