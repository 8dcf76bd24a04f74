// What the tests of the account pages share. SCREENSHOTS names a folder to save each inspected page in.

import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { join } from 'node:path';

import { assertAccessible } from './browser.js';

/** What an authenticator app shows for a base32 key, `steps` from now. */
export function totp(key, steps = 0) {
  const digits = [...key.replaceAll(' ', '')].map((letter) => 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.indexOf(letter));
  const bits = digits.map((digit) => digit.toString(2).padStart(5, '0')).join('');
  const secret = Buffer.from(bits.match(/.{8}/g).map((byte) => parseInt(byte, 2)));
  const counter = Buffer.alloc(8);
  counter.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 30_000) + steps));
  const mac = createHmac('sha1', secret).update(counter).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

export function heading(page, name) {
  return page.getByRole('heading', { name, exact: true }).waitFor();
}

/** Waits for a page, and checks that it is accessible and fits a narrow phone. */
export async function inspect(page, name) {
  await heading(page, name);
  await page.waitForLoadState();
  await assertAccessible(page);
  const desktop = page.viewportSize();
  for (const [viewport, colorScheme] of [
    [{ width: 320, height: 640 }, 'dark'],
    [desktop, 'light'],
  ]) {
    await page.setViewportSize(viewport);
    assert.equal(await page.locator('html').evaluate((root) => root.scrollWidth - root.clientWidth), 0, name);
    if (process.env.SCREENSHOTS) {
      await page.emulateMedia({ colorScheme });
      const path = join(process.env.SCREENSHOTS, `${(await page.title()).replace(/\W+/g, '-')}-${colorScheme}.png`);
      await page.screenshot({ path, fullPage: true, animations: 'disabled' });
    }
  }
}
