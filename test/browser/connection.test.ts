import { beforeAll, expect, it } from 'vitest';
import { ADMIN, Line, serialIn } from '../support/line.js';
import { freePort } from '../support/processes.js';
import { openPage, press, shows, tile, tilesSay } from './browser.js';

let line;
let recipe;

beforeAll(async () => {
  line = await Line.start({ slots: 2, args: ['--port', String(await freePort())] });
  recipe = await line.recipe();
  await line.succeed('PUT', '/stations/line-1/setup', { recipe });
});

async function pageShowingPasses() {
  line.seat({}, {});
  await line.run(recipe, 2);
  const page = await openPage(line.url, ADMIN);
  await tilesSay(page, 'PASS', 'PASS');
  return page;
}

async function expectNoVerdicts(page) {
  await shows(page.getByRole('alert'), 'No connection');
  await tilesSay(page, 'Unknown', 'Unknown');
  expect(await page.locator('.start').isDisabled()).toBe(true);
}

it('hides the verdicts while the daemon restarts, and carries on without a reload or a sign-in', async () => {
  const page = await pageShowingPasses();
  await line.daemon.stop();
  await expectNoVerdicts(page);

  await line.serve();
  await tilesSay(page, 'PASS', 'PASS');
  expect(await page.getByRole('alert').count()).toBe(0);
  const [board] = line.seat({}, { part: 'STM32F407VG' });
  await press(page, /^Start/);
  await tilesSay(page, 'PASS', 'FAIL');
  await shows(tile(page, 1), serialIn(board));
});

it('notices a daemon that falls silent without closing its socket', async () => {
  const page = await pageShowingPasses();
  line.daemon.child.kill('SIGSTOP');
  try {
    await expectNoVerdicts(page);
  } finally {
    line.daemon.child.kill('SIGCONT');
  }
  await tilesSay(page, 'PASS', 'PASS');
});

it('catches up with what happened while its network was away', async () => {
  const page = await pageShowingPasses();
  await page.context().setOffline(true);
  await expectNoVerdicts(page);
  await line.one(recipe, { part: 'STM32F407VG' });
  await page.context().setOffline(false);
  await tilesSay(page, 'FAIL', 'PASS');
});
