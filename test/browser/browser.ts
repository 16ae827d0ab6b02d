import { existsSync } from 'node:fs';
import path from 'node:path';
import { chromium } from 'playwright-core';
import { afterEach, expect } from 'vitest';
import { atEnd, eventually } from '../support/processes.js';

const PATIENCE_MS = 40_000;
let browser;
const contexts = [];
const complaints = [];

afterEach(async () => {
  await Promise.all(contexts.splice(0).map((context) => context.close()));
  expect(complaints.splice(0)).toEqual([]);
});

async function launchChromium() {
  const executablePath = process.env.PATH.split(path.delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => path.join(folder, name)))
    .find((file) => existsSync(file));
  if (!executablePath) throw new Error('These tests need chromium on the PATH. On Debian: apt-get install chromium');
  const launched = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  atEnd(() => launched.close());
  return launched;
}

/** A page in a browser profile of its own. Its test fails if it throws, opens an alert or breaks its policy. */
export async function openPage(url, token, options = {}) {
  const context = await (await (browser ??= launchChromium())).newContext({ locale: 'en-GB', ...options });
  contexts.push(context);
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  page.on('pageerror', (error) => complaints.push(error.stack));
  page.on('dialog', (dialog) => complaints.push(`A dialog: ${dialog.message()}`));
  page.on('console', (line) => line.text().includes('Content Security Policy') && complaints.push(line.text()));
  await page.goto(token ? `${url}/#token=${token}` : url);
  return page;
}

export async function scan(page, ...codes) {
  for (const code of codes) await page.keyboard.type(`${code}\n`);
}

export const press = (scope, name) => scope.getByRole('button', { name, exact: typeof name === 'string' }).click();
export const follow = (page, name) => page.getByRole('link', { name, exact: true }).click();
export const field = (scope, label) => scope.getByLabel(label, { exact: true });
export const tile = (page, slot) => page.locator(`.tile[data-slot="${slot}"]`);
export const figure = (page, name) => page.getByRole('group', { name, exact: true });

export const shows = (locator, text) =>
  eventually(async () => expect(await locator.innerText()).toMatch(text), PATIENCE_MS);

export const tilesSay = (page, ...words) =>
  eventually(async () => expect(await page.locator('.tile-headline').allInnerTexts()).toEqual(words), PATIENCE_MS);

export const tokenFor = async (line, name, role) => (await line.post('/tokens', { name, role })).token;
