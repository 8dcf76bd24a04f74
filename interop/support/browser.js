// Drives the Chromium that is on the PATH, or the one that CHROMIUM names.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after } from 'node:test';
import { AxeBuilder } from '@axe-core/playwright';
import { chromium } from 'playwright-core';

let launched;
after(async () => (await launched)?.close());

/** A page with cookies of its own. The test fails if one of our pages breaks its own CSP or throws. */
export async function newPage(t, options = {}) {
  launched ??= chromium.launch({
    executablePath:
      process.env.CHROMIUM ?? execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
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

/** Fails on any serious or critical axe finding in the page as it stands, in light and in dark. */
export async function assertAccessible(page) {
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    // Midway through a transition, colours belong to neither scheme.
    await page.evaluate(() => globalThis.document.getAnimations().forEach((animation) => animation.finish()));
    // Legacy mode differs only for frames, and saves opening a page for each run.
    const { violations } = await new AxeBuilder({ page }).setLegacyMode().analyze();
    const findings = violations
      .filter(({ impact }) => impact === 'serious' || impact === 'critical')
      .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html}\n${failureSummary}`));
    assert.deepEqual(findings, [], `${page.url()} in ${colorScheme}`);
  }
}
